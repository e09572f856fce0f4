#include "mount/session.h"

#include "base/report.h"
#include "mount/control.h"
#include "mount/loop.h"
#include "mount/pagecache.h"
#include "mount/privileges.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static void on_init(void *context, struct fuse_conn_info *connection)
{
    const struct daemon *daemon = context;
    unsigned wanted = FUSE_CAP_CACHE_SYMLINKS;
    if (!daemon->options.no_xattrs)
        wanted |= FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK;
    connection->want |= connection->capable & wanted;
    /* ATOMIC_O_TRUNC would leave truncation to OPEN, which the kernel is told not to send. */
    connection->want &=
        ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO);
    connection->max_write = MAX_TRANSFER;
    connection->max_background = 64;
    privileges_negotiate(connection);
}

/* While mounting, libfuse and fusermount3 print to a pipe, so that the user gets one line. */
static int mount_quietly(const struct daemon *daemon, char *complaint, size_t size)
{
    int ends[2], terminal = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    if (terminal < 0 || pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return fuse_session_mount(daemon->session, daemon->options.point);
    dup2(ends[1], STDERR_FILENO);
    int result = fuse_session_mount(daemon->session, daemon->options.point);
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
    struct fuse_lowlevel_ops ops = {.init = on_init};
    names_install(&ops);
    listing_install(&ops);
    files_install(&ops);
    pagecache_install(&ops);
    attrs_install(&ops);
    control_install(&ops);
    if (!options->no_xattrs)
        xattrs_install(&ops);

    char source[PATH_MAX + 16];
    snprintf(source, sizeof source, "fsname=%s", options->image);
    struct fuse_args args = FUSE_ARGS_INIT(0, NULL);
    struct fuse_session *session = NULL;
    if (fuse_opt_add_opt_escaped(&options->fuse, source) == 0 &&
        fuse_opt_add_opt(&options->fuse, "subtype=btreefs,default_permissions,noatime") == 0 &&
        fuse_opt_add_opt(&options->fuse, options->read_only ? "ro" : "rw") == 0 &&
        fuse_opt_add_arg(&args, "btreefs") == 0 && fuse_opt_add_arg(&args, "-o") == 0 &&
        fuse_opt_add_arg(&args, options->fuse) == 0)
        session = fuse_session_new(&args, &ops, sizeof ops, daemon);
    fuse_opt_free_args(&args);
    return session;
}

/* The device of whatever is mounted there, or 0. This sends no request to a FUSE daemon. */
static dev_t device_at(const char *point)
{
    struct statx status;
    return statx(AT_FDCWD, point, AT_STATX_DONT_SYNC | AT_NO_AUTOMOUNT, 0, &status) == 0
               ? makedev(status.stx_dev_major, status.stx_dev_minor)
               : 0;
}

/* After a lazy unmount the mount point can belong to another filesystem. */
static bool is_displaced(const struct daemon *daemon)
{
    dev_t device = device_at(daemon->options.point);
    return device && daemon->device && device != daemon->device;
}

int session_mount(struct daemon *daemon)
{
    const char *point = daemon->options.point;
    char complaint[512] = "";
    daemon->session = create_session(daemon);
    if (!daemon->session) {
        report_error("%s: libfuse refused the options", point);
        return -EINVAL;
    }
    if (mount_quietly(daemon, complaint, sizeof complaint) != 0) {
        report_error("%s: cannot mount: %s", point,
                     complaint[0] ? complaint : "is fusermount3 installed?");
        fuse_session_destroy(daemon->session);
        return -EPERM;
    }
    daemon->device = device_at(point);
    privileges_prepare(daemon->session);
    int err = loop_open(daemon->session, daemon->options.poll_microseconds);
    if (err) {
        session_close(daemon);
        report_error("%s: %s", point, error_text(err));
    }
    return err;
}

struct flush {
    const char *point;
    bool done;
};

/* A thread that waited for this daemon while it shared /dev/fuse would outlive a SIGKILL, and keep
 * the mount hanging and the image locked. So this one first gives up all descriptors. */
static void *flush_apart(void *context)
{
    struct flush *flush = context;
    if (unshare(CLONE_FILES) != 0)
        return NULL;
    closefrom(0);
    int root = open(flush->point, O_RDONLY | O_DIRECTORY);
    if (root < 0)
        return NULL;
    control_flush_mappings(root);
    close(root);
    flush->done = true;
    return NULL;
}

bool session_flush_kernel(const struct daemon *daemon)
{
    struct flush flush = {.point = daemon->options.point, .done = daemon->options.read_only};
    pthread_t thread;
    if (!flush.done && !is_displaced(daemon) &&
        pthread_create(&thread, NULL, flush_apart, &flush) == 0)
        pthread_join(thread, NULL);
    return flush.done;
}

void session_close(struct daemon *daemon)
{
    /* libfuse unmounts by path, unless the kernel has ended the connection. */
    struct pollfd ended = {.fd = fuse_session_fd(daemon->session)};
    if (poll(&ended, 1, 0) == 1 || !is_displaced(daemon))
        fuse_session_unmount(daemon->session);
    fuse_session_destroy(daemon->session);
}
