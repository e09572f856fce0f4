/* What else goes on in the caller's process: other threads, forks, and printing. */
#include "tests/library/common.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>

LIBRARY_SUITE(races);

static atomic_bool finished;

Test(races, the_image_never_becomes_a_standard_descriptor_that_was_closed)
{
    const int saved = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(STDIN_FILENO);
    reopen(BTREEFS_WRITE);
    cr_assert_eq(fcntl(STDIN_FILENO, F_GETFD), -1);
    dup2(saved, STDIN_FILENO);
    close(saved);
    close_and_check();
}

static void *scribble(void *unused)
{
    while (!finished) {
        btreefs_file *file;
        if (btreefs_file_open(image, "doomed", 0, &file) == 0) {
            usleep(2000);
            btreefs_file_write(file, 0, "XXXX", 4);
            btreefs_file_close(file);
        }
        usleep(500);
    }
    return unused;
}

Test(races, a_file_that_is_opened_beside_a_rollback_never_becomes_another)
{
    pthread_t thread;
    WORKS(btreefs_snapshot_create(image, "empty"));
    cr_assert_eq(pthread_create(&thread, NULL, scribble, NULL), 0);
    for (int round = 0; round < 20; round++) {
        int err;
        put("doomed", "doomed");
        while ((err = btreefs_snapshot_rollback(image, "empty", 0)) == -EBUSY)
            continue;
        WORKS(err);
        put("precious", "precious");
        usleep(3000);
        cr_assert_str_eq(contents("precious"), "precious");
        WORKS(btreefs_remove(image, "precious", 0));
    }
    finished = true;
    pthread_join(thread, NULL);
    close_and_check();
}

static pid_t children[200];

static void *fork_often(void *unused)
{
    for (size_t i = 0; i < sizeof children / sizeof children[0] && !finished; i++) {
        if ((children[i] = fork()) == 0)
            _exit((int)sleep(600));
        usleep(300);
    }
    finished = true;
    return unused;
}

Test(races, a_fork_during_open_or_close_keeps_no_writers_lock)
{
    pthread_t thread;
    int err = 0;
    cr_assert_eq(pthread_create(&thread, NULL, fork_often, NULL), 0);
    while (!finished && !err) {
        btreefs_abandon(image);
        err = btreefs_open("img", BTREEFS_WRITE, NULL, &image);
    }
    finished = true;
    pthread_join(thread, NULL);
    for (size_t i = 0; i < sizeof children / sizeof children[0] && children[i] > 0; i++) {
        kill(children[i], SIGKILL);
        waitpid(children[i], NULL, 0);
    }
    WORKS(err);
}
