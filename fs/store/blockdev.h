/* What lies beneath a block device: the other names by which its bytes can be reached. */
#pragma once

#include "base/util.h"

#include <sys/types.h>

bool blockdev_is_read_only(const char *path);

/* These return a descriptor, or -1 if there is no such thing or the caller cannot reach it. */

/* The device's directory in sysfs, which is one file however many special files there are. */
int blockdev_open_directory(dev_t device);

/* The same for the disk that it is a partition of. */
int blockdev_open_disk_directory(dev_t device);

struct blockdev_range {
    uint64_t start, length; /* in bytes */
};

/* The file behind the loop device, or the partition of one, that `fd` has open. `range` is the part
 * of that file that it shows. */
int blockdev_open_backing(int fd, bool writable, struct blockdev_range *range);
