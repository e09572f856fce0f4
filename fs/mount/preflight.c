#include "mount/preflight.h"

#include "base/error.h"
#include "base/report.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/major.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define FUSE_MINOR 229

static int fail(const char *path, int err, const char *cause)
{
    report_error("%s: %s", path, cause ? cause : error_text(err));
    return err;
}

static int check_channel(int channel)
{
    struct stat device;
    if (fstat(channel, &device) == 0 && S_ISCHR(device.st_mode) &&
        device.st_rdev == makedev(MISC_MAJOR, FUSE_MINOR))
        return 0;
    report_error("/dev/fd/%d: is not an open /dev/fuse; give a directory, unless a program such as "
                 "Apptainer has made the mount",
                 channel);
    return -EBADF;
}

static int check_point(const struct options *options, const struct stat *image)
{
    struct stat point;
    /* The kernel can answer stat for a dead mount from its cache, but not statfs. */
    if (stat(options->point, &point) != 0 ||
        (statfs(options->point, &(struct statfs){0}) != 0 && errno == ENOTCONN)) {
        int err = last_error();
        if (err == -ENOTCONN)
            return fail(options->point, err,
                        "is still mounted, but its daemon has gone; run 'btreefsctl umount' on it");
        return fail(options->point, err,
                    err == -ENOENT ? "the mount point does not exist; create it with mkdir" : NULL);
    }
    if (S_ISDIR(image->st_mode) && !S_ISDIR(point.st_mode))
        return fail(options->image, -EISDIR,
                    "is a directory; the image comes first, then the mount point");
    if (!S_ISDIR(point.st_mode))
        return fail(options->point, -ENOTDIR, "the mount point is not a directory");
    if (geteuid() != 0 && access(options->point, W_OK) != 0)
        return fail(options->point, -EACCES,
                    "you cannot mount on a directory that you cannot write to");
    return 0;
}

static int check_device(void)
{
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (fd < 0) {
        int err = last_error();
        report_error(
            "no access to FUSE: /dev/fuse: %s; %s, or use btreefsctl, which needs no mount",
            error_text(err),
            err == -EACCES ? "ask for the device to be made mode 0666"
                           : "load the fuse module or give the container the device");
        return err;
    }
    close(fd);
    return 0;
}

int preflight_check(struct options *options)
{
    static char image[PATH_MAX], point[PATH_MAX];
    struct stat status;
    if (stat(options->image, &status) != 0 || !realpath(options->image, image))
        return fail(options->image, last_error(), NULL);
    if (options->point) {
        TRY(check_point(options, &status));
        TRY(check_device());
        if (!realpath(options->point, point))
            return fail(options->point, last_error(), NULL);
        options->point = point;
    } else {
        TRY(check_channel(options->channel));
    }
    options->image = image;
    return 0;
}
