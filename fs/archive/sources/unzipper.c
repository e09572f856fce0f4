#include "archive/sources/unzipper.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_ARGUMENTS 6U

/* Each writes only to its standard output. With a password given, none asks for one. */
static const char *const commands[][MAX_ARGUMENTS + 1] = {
    {"7zz", "x", "-so", "-tzip", "-p-", "/dev/stdin"},
    {"7z", "x", "-so", "-tzip", "-p-", "/dev/stdin"},
    {"7za", "x", "-so", "-tzip", "-p-", "/dev/stdin"},
    {"unzip", "-p", "-Px", "/dev/stdin"},
};

static int spawn(struct unzipper *unzipper, int zip, int output)
{
    posix_spawn_file_actions_t actions;
    TRY(-posix_spawn_file_actions_init(&actions));
    int err =
        posix_spawn_file_actions_adddup2(&actions, zip, STDIN_FILENO) ||
                posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ||
                posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0)
            ? -ENOMEM
            : -ENOENT;
    for (size_t i = 0; (err == -ENOENT || err == -EACCES) && i < COUNT_OF(commands); i++) {
        char *arguments[MAX_ARGUMENTS + 1]; /* posix_spawnp takes no const */
        memcpy(arguments, commands[i], sizeof arguments);
        err = -posix_spawnp(&unzipper->pid, arguments[0], &actions, NULL, arguments, environ);
        if (!err)
            unzipper->program = commands[i][0];
    }
    posix_spawn_file_actions_destroy(&actions);
    return err == -EACCES ? -ENOENT : err;
}

int unzipper_start(struct unzipper *unzipper, int zip)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return last_error();
    int err = spawn(unzipper, zip, ends[1]);
    close(ends[1]);
    if (err)
        close(ends[0]);
    unzipper->output = ends[0];
    return err;
}

ssize_t unzipper_read(struct unzipper *unzipper, struct job *job, void *buffer, size_t size)
{
    for (;;) {
        TRY(job_advance(job, 0, 0));
        ssize_t got = read(unzipper->output, buffer, size);
        if (got >= 0 || errno != EINTR)
            return got >= 0 ? got : last_error();
    }
}

void unzipper_stop(struct unzipper *unzipper)
{
    if (!unzipper->program)
        return;
    close(unzipper->output);
    if (waitpid(unzipper->pid, NULL, WNOHANG) != 0)
        return;
    kill(unzipper->pid, SIGKILL);
    while (waitpid(unzipper->pid, NULL, 0) < 0 && errno == EINTR)
        continue;
}
