/* Timing other programs. */
#include "workload.h"

#include <err.h>
#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MOUNT_POLL_MICROSECONDS = 50,
};

/* The command's output goes to standard error, apart from the result. */
void job_command(struct job *job)
{
    posix_spawn_file_actions_t actions;
    pid_t child;
    int status;
    if (!job->arguments[0])
        errx(2, "no command to time");
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
    timer_start(job);
    errno = posix_spawnp(&child, job->arguments[0], &actions, NULL, job->arguments, environ);
    if (errno || waitpid(child, &status, 0) < 0)
        err(1, "%s", job->arguments[0]);
    if (status != 0)
        errx(1, "%s failed", job->arguments[0]);
    timer_report(job, job->count);
    posix_spawn_file_actions_destroy(&actions);
}

static dev_t device_of(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        err(1, "%s", path);
    return status.st_dev;
}

/* A stat of a new mount returns once its daemon has answered, so this sees it ready for use. */
void job_await_mount(struct job *job)
{
    char parent[4096];
    struct timeval time;
    snprintf(parent, sizeof parent, "%s/..", job->path);
    dev_t host = device_of(parent);
    while (device_of(job->path) == host)
        usleep(MOUNT_POLL_MICROSECONDS);
    gettimeofday(&time, NULL);
    printf("%lld%06ld\n", (long long)time.tv_sec, (long)time.tv_usec);
}
