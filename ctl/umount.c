#include "ctl/ctl.h"

#include "ctl/served.h"
#include "ctl/unmount.h"
#include "store/holder.h"

static const struct cli cli = {
    .program = "btreefsctl umount",
    .help = "Usage: btreefsctl umount MOUNTPOINT|IMAGE\n"
            "Unmount, and return once everything is on disk and the image is released.\n"
            "Fails if the last commit failed.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int find_by_image(const char *path, const struct stat *image, struct mount_info *mount,
                         struct error *error)
{
    struct holder holder;
    struct mount_info top;
    const unsigned count = served_find(image, mount);
    if (count == 0 && holder_find_writer(path, &holder))
        return holder_explain(&holder, error);
    if (count == 0)
        return ERROR_SET(error, -EINVAL, "is not a btreefs mount point or a mounted image");
    if (count > 1)
        return ERROR_SET(error, -EINVAL, "is mounted in %u places; give a mount point, such as %s",
                         count, mount->point);
    if (mounts_find_point(mount->point, &top) != 0 || top.device != mount->device)
        return ERROR_SET(error, -EBUSY, "another filesystem is mounted over it on %s",
                         mount->point);
    return 0;
}

static int find_mount(const char *path, struct mount_info *mount, struct error *error)
{
    struct stat image;
    int err = mounts_find_point(path, mount);
    if (err != -EINVAL)
        return error_from(error, err);
    if (stat(path, &image) != 0 || S_ISDIR(image.st_mode))
        return ERROR_SET(error, err, "is not a btreefs mount point");
    return find_by_image(path, &image, mount, error);
}

static int unmount_path(const char *path, struct error *error)
{
    struct unmount unmount;
    TRY(find_mount(path, &unmount.mount, error));
    unmount_prepare(&unmount, true);
    TRY(unmount_detach(&unmount.mount, false, error));
    return unmount_wait(&unmount, error);
}

int command_umount(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 1, 1, "MOUNTPOINT or IMAGE");
    struct error error;
    return ctl_status(argv[optind], unmount_path(argv[optind], &error), &error);
}
