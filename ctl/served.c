#include "ctl/served.h"

#include "mount/control.h"

#include <fcntl.h>

bool served_by(int root, const struct stat *image)
{
    struct control_image served;
    return !S_ISREG(image->st_mode) || ioctl(root, CONTROL_IMAGE, &served) != 0 ||
           served.inode == 0 || (served.device == image->st_dev && served.inode == image->st_ino);
}

/* A dead mount, or another user's, can only be told by its path. */
static bool is_of_image(const struct mount_info *mount, const void *image)
{
    if (!mount->whole || !is_same_file(mount->image, image))
        return false;
    const int root = open(mount->point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (root < 0)
        return true;
    struct stat top;
    const bool served =
        fstat(root, &top) != 0 || top.st_dev != mount->device || served_by(root, image);
    close(root);
    return served;
}

static bool is_writer_of_image(const struct mount_info *mount, const void *image)
{
    return !mount->read_only && is_of_image(mount, image);
}

unsigned served_find_writer(const struct stat *image, struct mount_info *found)
{
    return mounts_search(0, is_writer_of_image, image, found);
}

unsigned served_find(const struct stat *image, struct mount_info *found)
{
    return mounts_search(0, is_of_image, image, found);
}
