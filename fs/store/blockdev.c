#include "store/blockdev.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define SECTOR_BYTES 512

bool blockdev_is_read_only(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC), read_only = 0;
    if (fd < 0)
        return false;
    const bool known = ioctl(fd, BLKROGET, &read_only) == 0;
    close(fd);
    return known && read_only;
}

static int open_in_sysfs(dev_t device, const char *name)
{
    char path[96];
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

/* Leaves out the final newline. */
static bool read_attribute(dev_t device, const char *name, char value[PATH_MAX])
{
    int fd = open_in_sysfs(device, name);
    if (fd < 0)
        return false;
    const ssize_t length = read(fd, value, PATH_MAX);
    close(fd);
    if (length > 0)
        value[length - 1] = 0;
    return length > 0;
}

static bool find_partition(dev_t device, uint64_t *start)
{
    char value[PATH_MAX];
    const bool found = read_attribute(device, "start", value);
    *start = found ? strtoull(value, NULL, 10) * SECTOR_BYTES : 0;
    return found;
}

int blockdev_open_directory(dev_t device)
{
    return open_in_sysfs(device, ".");
}

int blockdev_open_disk_directory(dev_t device)
{
    return find_partition(device, &(uint64_t){0}) ? open_in_sysfs(device, "..") : -1;
}

int blockdev_open_backing(int fd, bool writable, struct blockdev_range *range)
{
    struct stat device, file;
    struct loop_info64 loop;
    char path[PATH_MAX];
    if (fstat(fd, &device) != 0 || !S_ISBLK(device.st_mode))
        return -1;
    const bool partition = find_partition(device.st_rdev, &range->start);
    if (!read_attribute(device.st_rdev, partition ? "../loop/backing_file" : "loop/backing_file",
                        path) ||
        ioctl(fd, LOOP_GET_STATUS64, &loop) != 0 || ioctl(fd, BLKGETSIZE64, &range->length) != 0)
        return -1;
    range->start += loop.lo_offset;
    /* In a container the path can lead to some other file. */
    if (stat(path, &file) != 0 || file.st_dev != loop.lo_device || file.st_ino != loop.lo_inode)
        return -1;
    return open(path, (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC);
}
