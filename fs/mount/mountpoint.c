#include "mount/mountpoint.h"

#include "compat/libc.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

static pid_t watcher;

/* The device of whatever is mounted there, or 0. This sends no request to a FUSE daemon. */
static dev_t device_at(const char *point)
{
    struct statx status;
    return statx(AT_FDCWD, point, AT_STATX_DONT_SYNC | AT_NO_AUTOMOUNT, 0, &status) == 0
               ? makedev(status.stx_dev_major, status.stx_dev_minor)
               : 0;
}

void mountpoint_record(struct daemon *daemon)
{
    daemon->device = device_at(daemon->options.point);
}

bool mountpoint_is_displaced(const struct daemon *daemon)
{
    dev_t device = device_at(daemon->options.point);
    return device && daemon->device && device != daemon->device;
}

struct visit {
    const char *point;
    bool (*act)(int root);
    bool done;
};

/* A thread that waited for this daemon while it shared /dev/fuse would outlive a SIGKILL, and keep
 * the mount hanging and the image locked. So this one first gives up all descriptors. */
static void *visit_apart(void *context)
{
    struct visit *visit = context;
    if (unshare(CLONE_FILES) != 0)
        return NULL;
    closefrom(0);
    int root = open(visit->point, O_RDONLY | O_DIRECTORY);
    if (root < 0)
        return NULL;
    visit->done = visit->act(root);
    close(root);
    return NULL;
}

bool mountpoint_visit(const struct daemon *daemon, bool (*act)(int root))
{
    struct visit visit = {.point = daemon->options.point, .act = act};
    pthread_t thread;
    if (visit.point && !mountpoint_is_displaced(daemon) &&
        pthread_create(&thread, NULL, visit_apart, &visit) == 0)
        pthread_join(thread, NULL);
    return visit.done;
}

static bool get_attrs(int root)
{
    return fstat(root, &(struct stat){0}) == 0;
}

void mountpoint_refresh_root(const struct daemon *daemon)
{
    if (daemon->options.no_permissions)
        mountpoint_visit(daemon, get_attrs);
}

/* `lifeline` reaches its end when the daemon has gone. */
static _Noreturn void watch(const struct daemon *daemon, int lifeline)
{
    /* What kills the daemon by its group or its name should spare this process. */
    setsid();
    prctl(PR_SET_NAME, "auto_unmount");
    dup2(lifeline, STDIN_FILENO);
    closefrom(STDOUT_FILENO);
    while (read(STDIN_FILENO, &(char){0}, 1) != 0)
        continue;
    if (statfs(daemon->options.point, &(struct statfs){0}) != 0 &&
        (errno == ENOTCONN || errno == ECONNABORTED))
        fuse_session_unmount(daemon->session);
    _exit(0);
}

int mountpoint_watch(const struct daemon *daemon)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0 || (watcher = fork()) < 0)
        return last_error();
    if (watcher == 0)
        watch(daemon, ends[0]);
    close(ends[0]);
    return 0;
}

void mountpoint_unwatch(void)
{
    if (watcher > 0 && kill(watcher, SIGKILL) == 0)
        waitpid(watcher, NULL, 0);
}
