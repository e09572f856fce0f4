#include "ctl/server.h"

#include "base/cli.h"
#include "base/clock.h"
#include "base/report.h"
#include "ctl/unmount.h"
#include "ctl/userns.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* It ends a mount as SIGTERM does, and no terminal or scheduler sends it. */
#define STOP_SIGNAL SIGPWR

/* How long the daemon of a job that has just been killed may take to go. */
#define GRACE_NS (3 * NS_PER_SECOND)

int server_clear_leftover(const struct server *server)
{
    struct mount_info mount;
    struct error error;
    const uint64_t deadline = clock_ns() + GRACE_NS;
    while (mounts_find_point(server->point, &mount) == 0) {
        const bool dead = unmount_is_dead(&mount);
        if (dead && unmount_detach(&mount, true, &error) == 0) {
            report_error("%s: cleared a mount whose daemon had died; %s has kept its last commit",
                         server->point, mount.image);
        } else if (clock_ns() < deadline) {
            nanosleep(&(struct timespec){.tv_nsec = dead ? 100000000 : 10000000}, NULL);
        } else if (dead) {
            report_error("%s: cannot clear the dead mount there: %s", server->point, error.text);
            return -ENOTCONN;
        } else {
            report_error("%s: %s is already mounted there; unmount it, or if jobs are to share the "
                         "directory, start them all with --private",
                         server->point, mount.image);
            return -EBUSY;
        }
    }
    return 0;
}

/* The btreefs beside this program is of the same release, whatever PATH holds. */
static void exec_btreefs(char **arguments)
{
    char path[PATH_MAX + sizeof "btreefs"] = "";
    if (readlink("/proc/self/exe", path, PATH_MAX - 1) > 0 && strrchr(path, '/')) {
        memcpy(strrchr(path, '/') + 1, "btreefs", sizeof "btreefs");
        execv(path, arguments);
    }
    execvp("btreefs", arguments);
}

/* Returns only if it fails. */
static int become_daemon(const struct server *server, pid_t parent, int ready)
{
    static const int ignored[] = {SIGTERM, SIGINT, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < COUNT_OF(ignored); i++)
        signal(ignored[i], SIG_IGN);
    signal(STOP_SIGNAL, SIG_DFL);
    setsid(); /* out of reach of Ctrl-Z, and of SIGKILL to the job's process group */
    TRY(userns_pass_privilege());
    prctl(PR_SET_PDEATHSIG, STOP_SIGNAL, 0, 0, 0);
    if (getppid() != parent)
        return -ESRCH;

    char number[16], name[] = "btreefs", foreground[] = "-f", option[] = "-o", end[] = "--";
    snprintf(number, sizeof number, "%d", ready);
    char **arguments = calloc(2 * server->options.count + 6, sizeof *arguments), **next = arguments;
    if (arguments && fcntl(ready, F_SETFD, 0) == 0 && setenv("BTREEFS_READY_FD", number, 1) == 0) {
        *next++ = name;
        *next++ = foreground;
        for (size_t i = 0; i < server->options.count; i++) {
            *next++ = option;
            *next++ = server->options.items[i];
        }
        *next++ = end;
        *next++ = server->image;
        *next = server->point;
        exec_btreefs(arguments);
    }
    const int err = last_error();
    free(arguments);
    return err;
}

/* A daemon that exits has said why. */
static int reap(const struct server *server)
{
    int status;
    if (waitpid(server->pid, &status, 0) < 0)
        return last_error();
    if (WIFSIGNALED(status))
        report_error("%s: the daemon died (%s); %s has kept only what was committed before",
                     server->point, strsignal(WTERMSIG(status)), server->image);
    return status == 0                                              ? 0
           : WIFEXITED(status) && WEXITSTATUS(status) == EXIT_USAGE ? -EINVAL
                                                                    : -EIO;
}

int server_start(struct server *server)
{
    const pid_t parent = getpid();
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0 || (server->pid = fork()) < 0) {
        report_error("cannot start btreefs: %s", error_text(last_error()));
        return -EIO;
    }
    if (server->pid == 0) {
        report_error("cannot run btreefs, from beside btreefsctl or from PATH: %s",
                     error_text(become_daemon(server, parent, ends[1])));
        _exit(EXIT_FAILURE);
    }
    close(ends[1]);
    const bool ready = read(ends[0], &(char){0}, 1) == 1;
    close(ends[0]);
    if (!ready)
        return reap(server) == -EINVAL ? -EINVAL : -EIO;
    /* Until it has asked, the kernel takes the root for uid 0's, and lets nobody write to a
     * directory whose owner the namespace does not map. */
    (void)stat(server->point, &(struct stat){0});
    return 0;
}

int server_stop(struct server *server)
{
    struct mount_info mount;
    struct error error;
    kill(server->pid, STOP_SIGNAL);
    const int err = reap(server);
    if (err && mounts_find_point(server->point, &mount) == 0 && unmount_is_dead(&mount) &&
        unmount_detach(&mount, true, &error) != 0)
        report_error("%s: %s", server->point, error.text);
    return err;
}
