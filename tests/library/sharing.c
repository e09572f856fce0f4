/* Threads and forks. */
#include "tests/library/common.h"

#include "tests/support/crowd.h"
#include "tests/support/must.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>

LIBRARY_SUITE(sharing);

Test(sharing, threads_see_whole_changes_on_one_handle)
{
    crowd_share_a_writer("shared.img");
}

Test(sharing, jobs_run_side_by_side)
{
    crowd_run_jobs();
}

/* The child cannot talk to the runner, so `work` aborts instead. */
static void in_child(void (*work)(void))
{
    int status;
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        work();
        _exit(0);
    }
    cr_assert_eq(waitpid(child, &status, 0), child);
    cr_assert_eq(status, 0);
}

#define FILES 400

static btreefs_file *open_file;
static atomic_bool stop;

static void read_everything(void)
{
    for (int i = 0; i < FILES; i += 7) {
        char path[32], text[32] = "";
        size_t done;
        snprintf(path, sizeof path, "%d/%d", i % 40, i);
        MUST(btreefs_read(image, path, 0, text, strlen(path), &done));
        REQUIRE(strcmp(text, path) == 0);
        MUST(btreefs_file_read(open_file, 0, text, 3, &done));
        REQUIRE(memcmp(text, "0/0", 3) == 0);
    }
}

static void read_and_close(void)
{
    read_everything();
    btreefs_file_close(open_file);
    MUST(btreefs_close(image));
}

static void *keep_reading(void *context)
{
    while (!stop)
        read_everything();
    return context;
}

static void fork_beside(void *(*busy)(void *), void (*work)(void))
{
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        WORKS(pthread_create(&threads[i], NULL, busy, NULL));
    for (int i = 0; i < 20; i++)
        in_child(work);
    stop = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        WORKS(pthread_join(threads[i], NULL));
}

Test(sharing, a_reader_works_on_both_sides_of_a_fork_beside_busy_threads)
{
    char path[32];
    start_over(&(struct btreefs_options){.compress = "zstd"});
    for (int i = 0; i < FILES; i++) {
        snprintf(path, sizeof path, "%d/%d", i % 40, i);
        put(path, format("%-5000s", path));
    }
    close_and_check();
    WORKS(btreefs_open("img", BTREEFS_READ, &(struct btreefs_options){.cache_bytes = 1}, &image));
    WORKS(btreefs_file_open(image, "0/0", 0, &open_file));
    fork_beside(keep_reading, read_and_close);
    read_everything();
    btreefs_file_close(open_file);
    sh("fails mkbtreefs --force img");
}

static void be_refused_and_close(void)
{
    struct btreefs_request request = {.path = "file"};
    char byte;
    REQUIRE(btreefs_write_file(image, "child", "x", 1, 0) == -EBADF);
    REQUIRE(strstr(btreefs_message(), "fork"));
    REQUIRE(btreefs_stat(image, "file", 0, &(struct btreefs_stat){0}) == -EBADF);
    REQUIRE(btreefs_read_many(image, &request, 1) == -EBADF && request.error == -EBADF);
    REQUIRE(btreefs_get_info(image, &(struct btreefs_info){0}) == -EBADF);
    REQUIRE(btreefs_export(image, "/", "out", NULL) == -EBADF);
    REQUIRE(btreefs_file_read(open_file, 0, &byte, 1, &(size_t){0}) == -EBADF);
    REQUIRE(btreefs_file_append(open_file, "x", 1, NULL) == -EBADF);
    REQUIRE(btreefs_commit(image) == -EBADF);
    btreefs_file_close(open_file);
    if (getpid() % 2)
        MUST(btreefs_close(image));
    else
        btreefs_abandon(image);
}

static void *keep_writing(void *context)
{
    static const char data[20000] = "busy";
    while (!stop)
        MUST(btreefs_write_file(image, "busy", data, sizeof data, 0));
    return context;
}

Test(sharing, a_writer_refuses_in_the_child_and_closing_it_there_harms_nothing)
{
    WORKS(btreefs_write_file(image, "file", noise(1, 2 * MEGABYTE), 2 * MEGABYTE, 0));
    WORKS(btreefs_file_open(image, "file", 0, &open_file));
    fork_beside(keep_writing, be_refused_and_close);
    btreefs_file_close(open_file);
    sh_prints("", "fails btreefsctl mkdir img dir; cp img copy; btreefsctl ls copy");
    close_and_check();
    reopen(BTREEFS_READ);
    cr_assert_eq(memcmp(contents("file"), noise(1, 2 * MEGABYTE), 2 * MEGABYTE), 0);
}

static pid_t sleeper;

static int fork_sleeper(void *context, const struct btreefs_progress *progress)
{
    (void)context, (void)progress;
    if (!sleeper && (sleeper = fork()) == 0) {
        sleep(60);
        _exit(0);
    }
    return 0;
}

static void assert_free_while_the_child_lives(void)
{
    const int err = btreefs_open("img", BTREEFS_WRITE, NULL, &image);
    cr_assert(sleeper > 0 && kill(sleeper, SIGKILL) == 0 && waitpid(sleeper, NULL, 0) == sleeper);
    WORKS(err);
}

Test(sharing, a_child_does_not_keep_the_lock_of_a_writer)
{
    fork_sleeper(NULL, NULL);
    WORKS(btreefs_close(image));
    assert_free_while_the_child_lives();
}

Test(sharing, a_child_does_not_keep_the_lock_of_a_check)
{
    close_and_check();
    WORKS(btreefs_check("img", &(struct btreefs_check_options){.observer.progress = fork_sleeper},
                        &(struct btreefs_check_result){0}));
    assert_free_while_the_child_lives();
}
