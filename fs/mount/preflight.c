#include "mount/preflight.h"

#include "base/error.h"
#include "base/mounts.h"
#include "base/report.h"
#include "mount/aclview.h"
#include "mount/reply.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/major.h>
#include <mntent.h>
#include <stdio.h>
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

/* The type of the topmost mount on that very directory, or "". */
static void find_mount(const char *path, char *type, size_t size)
{
    char point[PATH_MAX], line[4 * PATH_MAX];
    FILE *table = realpath(path, point) ? setmntent("/proc/self/mounts", "re") : NULL;
    type[0] = 0;
    for (struct mntent entry; table && getmntent_r(table, &entry, line, sizeof line);)
        if (strcmp(entry.mnt_dir, point) == 0)
            snprintf(type, size, "%s", entry.mnt_type);
    if (table)
        endmntent(table);
}

/* Mounting on top of another kind of mount is allowed, as for a container's volume. */
static int check_vacant(const char *point, bool writable)
{
    struct mount_info mount;
    if (mounts_find_point(point, &mount) == 0) {
        report_error("%s: is already a mount of %s; unmount it first with 'btreefsctl umount', or "
                     "choose another directory",
                     point, mount.image);
        return -EBUSY;
    }
    char type[64];
    find_mount(point, type, sizeof type);
    if (!type[0] || strcmp(type, "autofs") == 0)
        return 0;
    report_error("%s: is already a mount, of type %s; %s", point, type,
                 writable ? "the image will hide it" : "choose another directory");
    return writable ? 0 : -EBUSY;
}

static int check_point(const char *point)
{
    /* The kernel can answer stat for a dead mount from its cache, but not statfs. */
    if (statfs(point, &(struct statfs){0}) != 0 && errno == ENOTCONN)
        return fail(point, -ENOTCONN,
                    "is still mounted, but its daemon has gone; run 'btreefsctl umount' on it");
    struct stat status;
    const int err = stat(point, &status) == 0 ? 0 : last_error();
    const bool writable = !err && (geteuid() == 0 || access(point, W_OK) == 0);
    TRY(check_vacant(point, writable));
    if (err)
        return fail(point, err,
                    err == -ENOENT ? "the mount point does not exist; create it with mkdir" : NULL);
    if (!S_ISDIR(status.st_mode))
        return fail(point, -ENOTDIR, "the mount point is not a directory");
    return writable
               ? 0
               : fail(point, -EACCES, "you cannot mount on a directory that you cannot write to");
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

static int load_id_maps(struct daemon *daemon)
{
    struct options *options = &daemon->options;
    idmap_load(&daemon->users, "/proc/self/uid_map", options->uid, options->uid_given);
    idmap_load(&daemon->groups, "/proc/self/gid_map", options->gid, options->gid_given);
    /* Nothing could be created in the root: see mountpoint_refresh_root. */
    if (options->no_permissions && !options->point &&
        !(idmap_is_mapped(&daemon->users, 0) && idmap_is_mapped(&daemon->groups, 0))) {
        report_error("noperm cannot work on /dev/fd/%d in this user namespace, and is left out; "
                     "other users' files show as yours all the same",
                     options->channel);
        options->no_permissions = false;
    }
    const bool user = options->uid_given && !idmap_is_mapped(&daemon->users, options->uid);
    if (!user && (!options->gid_given || idmap_is_mapped(&daemon->groups, options->gid)))
        return 0;
    report_error("%s=%u: this user namespace has no such id; leave the option out",
                 user ? "uid" : "gid", user ? options->uid : options->gid);
    return -EINVAL;
}

int preflight_check(struct daemon *daemon)
{
    struct options *options = &daemon->options;
    static char image[PATH_MAX], point[PATH_MAX];
    struct stat status;
    if (stat(options->image, &status) != 0 || !realpath(options->image, image)) {
        const bool misled = errno == ENOENT && !options->point && options->image[0] != '/';
        return fail(
            options->image, last_error(),
            misled ? "No such file; give an absolute path, since Apptainer starts its drivers in /"
                   : NULL);
    }
    if (options->point) {
        if (S_ISDIR(status.st_mode) && stat(options->point, &status) == 0 &&
            !S_ISDIR(status.st_mode))
            return fail(options->image, -EISDIR,
                        "is a directory; the image comes first, then the mount point");
        TRY(check_point(options->point));
        TRY(check_device());
        if (!realpath(options->point, point))
            return fail(options->point, last_error(), NULL);
        options->point = point;
    } else {
        TRY(check_channel(options->channel));
    }
    options->image = image;
    return load_id_maps(daemon);
}

void preflight_warn_of_root(const struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    struct attr attr;
    if (geteuid() == 0 || options->no_permissions ||
        attr_get(daemon->volume, FUSE_ROOT_ID, &attr) != 0)
        return;
    struct fuse_entry_param root;
    reply_describe(daemon, &attr, &root);
    if (aclview_grants(daemon, &root.attr, X_OK | (options->read_only ? R_OK : W_OK)))
        return;
    char other_way[64] = "";
    if (root.attr.st_uid != geteuid())
        snprintf(other_way, sizeof other_way, "'-o uid=%u,gid=%u' or ", geteuid(), getegid());
    report_error("%s: you cannot %s its root directory, which has owner %u:%u and mode %o; mount "
                 "it with %s'-o noperm'",
                 options->image, options->read_only ? "read" : "write to", root.attr.st_uid,
                 root.attr.st_gid, root.attr.st_mode & ALLPERMS, other_way);
}
