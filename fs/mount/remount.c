#include "mount/remount.h"

#include "base/report.h"
#include "mount/control.h"

#include <fcntl.h>
#include <sys/mount.h>

static int explain(int err, struct error *error)
{
    if (err == -EBUSY)
        return ERROR_SET(error, err, "is busy: a program has a file open for writing");
    if (err == -EPERM)
        return ERROR_SET(error, err, "only root can remount; unmount it and mount it again");
    return error_from(error, err);
}

static int change(const struct options *options, int root, struct error *error)
{
    struct volume_info info = {0};
    if (control_ask(root, CONTROL_INFO, &info) != 0)
        return errno == ENOTCONN ? error_from(error, last_error())
                                 : ERROR_SET(error, -EINVAL, "is not a btreefs mount point");
    const unsigned long flags = options->flags | MS_NOATIME | (options->read_only ? MS_RDONLY : 0);
    if (info.read_only && !(flags & MS_RDONLY))
        return ERROR_SET(error, -EROFS,
                         "its daemon cannot write to the image; unmount it and mount it again");
    if (mount(NULL, options->point, NULL, MS_REMOUNT | flags, NULL) != 0)
        return explain(last_error(), error);
    /* The kernel leaves that to the daemon for all but writes. */
    if (ioctl(root, CONTROL_SET_SYNC, &(uint32_t){options->sync}) != 0 && options->sync)
        return ERROR_SET(error, -ENOTSUP,
                         "its daemon cannot switch to sync; unmount it and mount it again");
    if (!(flags & MS_RDONLY))
        return 0;
    control_flush_mappings(root);
    int err = fsync(root) == 0 ? 0 : last_error();
    return err ? ERROR_SET(error, err, "is now read-only, but the commit failed: %s",
                           error_text(err))
               : 0;
}

int remount_run(const struct options *options)
{
    struct error error;
    int root = open(options->point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int err = root < 0 ? error_from(&error, last_error()) : change(options, root, &error);
    if (root >= 0)
        close(root);
    if (err)
        report_error("%s: %s", options->point, error.text);
    else if (options->fixed_option) /* no error: mount(8) repeats what fstab says */
        report_error("%s: remounted, but '%s' stays as it was until the next mount", options->point,
                     options->fixed_option);
    return err;
}
