#include "mount/session.h"

#include "base/report.h"
#include "mount/callbacks.h"
#include "mount/handshake.h"
#include "mount/loop.h"
#include "mount/mountpoint.h"
#include "mount/pagecache.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

/* While mounting, libfuse and fusermount3 print to a pipe, so that the user gets one line. */
static int mount_quietly(struct fuse_session *session, const char *point, char *complaint,
                         size_t size)
{
    int ends[2], terminal = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    if (terminal < 0 || pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return fuse_session_mount(session, point);
    dup2(ends[1], STDERR_FILENO);
    int result = fuse_session_mount(session, point);
    dup2(terminal, STDERR_FILENO);
    ssize_t length = read(ends[0], complaint, size - 1);
    complaint[length > 0 ? length : 0] = 0;
    complaint[strcspn(complaint, "\n")] = 0;
    close(terminal);
    close(ends[0]);
    close(ends[1]);
    return result;
}

static struct fuse_session *create_session(struct daemon *daemon)
{
    struct options *options = &daemon->options;
    struct fuse_lowlevel_ops ops = {.init = handshake_answer};
    callbacks_add_names(&ops);
    callbacks_add_listing(&ops);
    callbacks_add_files(&ops);
    callbacks_add_holes(&ops);
    pagecache_add_callback(&ops);
    callbacks_add_attrs(&ops);
    callbacks_add_control(&ops);
    if (!options->no_xattrs)
        callbacks_add_xattrs(&ops);

    char source[PATH_MAX + 16];
    snprintf(source, sizeof source, "fsname=%s", options->image);
    struct fuse_args args = FUSE_ARGS_INIT(0, NULL);
    struct fuse_session *session = NULL;
    if (fuse_opt_add_opt_escaped(&options->fuse, source) == 0 &&
        fuse_opt_add_opt(&options->fuse, "subtype=btreefs,noatime") == 0 &&
        (options->no_permissions || fuse_opt_add_opt(&options->fuse, "default_permissions") == 0) &&
        (!options->read_only || fuse_opt_add_opt(&options->fuse, "ro") == 0) &&
        fuse_opt_add_arg(&args, "btreefs") == 0 && fuse_opt_add_arg(&args, "-o") == 0 &&
        fuse_opt_add_arg(&args, options->fuse) == 0)
        session = fuse_session_new(&args, &ops, sizeof ops, daemon);
    fuse_opt_free_args(&args);
    return session;
}

int session_mount(struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    char channel[32], complaint[512] = "";
    snprintf(channel, sizeof channel, "/dev/fd/%d", options->channel);
    const char *point = options->point ? options->point : channel;
    daemon->session = create_session(daemon);
    if (!daemon->session) {
        report_error("%s: libfuse refused the options", point);
        return -EINVAL;
    }
    if (mount_quietly(daemon->session, point, complaint, sizeof complaint) != 0) {
        report_error("%s: cannot mount: %s", point,
                     complaint[0] ? complaint : "is fusermount3 installed?");
        fuse_session_destroy(daemon->session);
        return -EPERM;
    }
    if (options->point)
        mountpoint_record(daemon);
    int err = options->point && options->auto_unmount ? mountpoint_watch(daemon) : 0;
    if (!err)
        err = loop_open(daemon->session, options->poll_microseconds);
    if (err) {
        session_close(daemon);
        report_error("%s: %s", point,
                     err == -EPROTO && !options->point
                         ? "is not a new mount; mount it first, and give it to one daemon only"
                         : error_text(err));
    }
    return err;
}

void session_close(struct daemon *daemon)
{
    /* libfuse unmounts by path, unless the kernel has ended the connection. */
    struct pollfd ended = {.fd = fuse_session_fd(daemon->session)};
    if (daemon->options.point && (poll(&ended, 1, 0) == 1 || !mountpoint_is_displaced(daemon)))
        fuse_session_unmount(daemon->session);
    mountpoint_unwatch();
    fuse_session_destroy(daemon->session);
}
