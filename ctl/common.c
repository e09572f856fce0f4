#include "ctl/ctl.h"

#include "api/handle.h"
#include "base/report.h"
#include "ctl/served.h"
#include "mount/control.h"
#include "store/holder.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

void ctl_expect_operands(const struct cli *cli, int argc, int least, int most, const char *names)
{
    if (argc - optind < least || argc - optind > most)
        cli_usage_error(cli, "%s: expected %s",
                        argc - optind < least ? "too few arguments" : "too many arguments", names);
}

int ctl_status(const char *subject, int err, const struct error *error)
{
    if (err)
        report_error("%s: %s", subject, error ? error->text : error_text(err));
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

static void warn_if_stale(const char *image, struct volume *volume)
{
    if (super_may_be_stale(volume_store(volume)->health))
        report_error("%s: " SUPER_STALE_WARNING, image);
}

int ctl_open(const char *image, enum store_mode mode, struct volume **volume)
{
    struct error error;
    int err = volume_open_path(image, mode, DEFAULT_CACHE_BYTES, volume, &error);
    ctl_status(image, err, &error);
    if (!err)
        warn_if_stale(image, *volume);
    return err;
}

int ctl_open_image(const char *file, const char *snapshot, btreefs **image)
{
    int err =
        btreefs_open(file, BTREEFS_READ, &(struct btreefs_options){.snapshot = snapshot}, image);
    if (err)
        report_quoted(btreefs_message());
    else
        warn_if_stale(file, (*image)->volume);
    return err;
}

int ctl_open_at(const char *file, const char *snapshot, const char *path, bool follow,
                btreefs **image, struct attr *attr)
{
    TRY(ctl_open_image(file, snapshot, image));
    int err = path_resolve((*image)->volume, ROOT_ID, path, follow, attr);
    if (err) {
        report_error("%s: %s: %s%s", file, path, error_text(err),
                     err == -ENOENT ? " in the image" : "");
        btreefs_close(*image);
    }
    return err;
}

void ctl_warn_unmarked(const char *base, const char *snapshot, const char *branch, int err)
{
    if (err)
        report_error("%s: cannot mark the snapshot '%s' as branched (%s); nothing keeps its owner "
                     "from deleting it or compacting the image, which would break %s",
                     base, snapshot, error_text(err), branch);
}

static int commit_mount(const struct mount_info *mount)
{
    struct stat image;
    const int root = open(mount->point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int err = root < 0 || (!mount->read_only && fsync(root) != 0) ? last_error() : 0;
    ctl_status(mount->point, err, NULL);
    if (!err && (stat(mount->image, &image) != 0 || !served_by(root, &image))) {
        report_error("%s: its image is no longer %s; name the image instead", mount->point,
                     mount->image);
        err = -ESTALE;
    }
    if (root >= 0)
        close(root);
    return err;
}

int ctl_open_target_image(const char *target, struct volume **volume)
{
    struct mount_info mount;
    if (mounts_find_point(target, &mount) != 0)
        return ctl_open(target, STORE_READ, volume);
    TRY(commit_mount(&mount));
    return ctl_open(mount.image, STORE_READ, volume);
}

/* Returns a descriptor of its root, or a negative number. */
static int open_writers_mount(const char *path)
{
    struct holder holder;
    struct stat image;
    if (stat(path, &image) != 0 || !holder_find_writer(path, &holder))
        return -1;
    if (holder.place == HOLDER_MOUNTED_HERE)
        served_find_writer(&image, &holder.mount);
    const int root = holder_open_mount(&holder);
    if (root < 0 || served_by(root, &image))
        return root;
    close(root);
    return -1;
}

int ctl_target_open(struct ctl_target *target, const char *name, enum store_mode mode)
{
    *target = (struct ctl_target){.name = name, .fd = -1};
    struct mount_info mount;
    struct stat status;
    if (mounts_find_point(name, &mount) == 0) {
        target->fd = open(mount.point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        int err = target->fd < 0 ? last_error() : 0;
        ctl_status(name, err, NULL);
        return err;
    }
    if (stat(name, &status) == 0 && S_ISDIR(status.st_mode)) {
        report_error("%s: is a directory, but not a btreefs mount point", name);
        return -EISDIR;
    }
    if ((target->fd = open_writers_mount(name)) >= 0)
        return 0;
    return ctl_open(name, mode, &target->volume);
}

int ctl_target_close(struct ctl_target *target)
{
    if (target->volume)
        return volume_close(target->volume);
    close(target->fd);
    return 0;
}

int ctl_target_ask(const struct ctl_target *target, unsigned long command, void *payload)
{
    return control_ask(target->fd, command, payload);
}

struct time_text ctl_format_time(int64_t seconds)
{
    struct time_text out;
    struct tm fields;
    time_t time = (time_t)seconds;
    if (!gmtime_r(&time, &fields) ||
        strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &fields) == 0)
        snprintf(out.text, sizeof out.text, "@%jd", (intmax_t)seconds);
    return out;
}
