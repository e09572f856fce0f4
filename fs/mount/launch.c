#include "mount/launch.h"

#include "base/error.h"
#include "base/report.h"
#include "base/size.h"
#include "compat/libc.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>

/* Gets one byte when the mount is ready. */
static int ready = -1;

/* The daemon would otherwise keep its caller's locks and pipes. */
static void close_inherited(struct options *options)
{
    const int first = STDERR_FILENO + 1;
    if (!options->point)
        options->channel = dup2(options->channel, first);
    closefrom(options->point ? first : first + 1);
}

static void fork_to_background(void)
{
    int ends[2];
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        report_error("cannot start the daemon: %s", error_text(last_error()));
        exit(EXIT_FAILURE);
    }
    if (child > 0) {
        close(ends[1]);
        _exit(read(ends[0], &(char){0}, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(ends[0]);
    ready = ends[1];
}

void launch_begin(struct options *options)
{
    const char *given = getenv("BTREEFS_READY_FD");
    uint64_t fd;
    if (!options->foreground) {
        close_inherited(options);
        fork_to_background();
    } else if (given && size_parse_number(given, STDERR_FILENO + 1, INT_MAX, &fd) == 0 &&
               fcntl((int)fd, F_SETFD, FD_CLOEXEC) == 0) {
        ready = (int)fd;
    }
}

static void leave_terminal(void)
{
    setsid();
    report_to_syslog();
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    close(null);
}

void launch_announce(const struct options *options)
{
    if (!options->foreground)
        leave_terminal();
    if (ready < 0)
        return;
    if (write(ready, "", 1) != 1)
        report_error("the command that started this mount has gone");
    close(ready);
}
