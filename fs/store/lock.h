/*
 * An image has one writer or any number of readers. The lock is flock(2), so it ends with its
 * holder, however that ends.
 *
 * A flock belongs to one inode, and a block device can be reached through several. So its aliases
 * are locked too: its directory in sysfs, its disk's if it is a partition, and the file behind it
 * if it is a loop device. It is also claimed with O_EXCL, which keeps out the kernel's filesystems
 * and programs in a container that shares none of those. A claim cannot be shared, so a reader does
 * without one if it sees that another reader is there.
 *
 * Unmounting does not wait for the daemon's last commit. So that a program started just then waits
 * instead of failing, the daemon marks the image as closing, with a lock on its first byte.
 */
#pragma once

#include "base/error.h"

/* What a lock keeps open besides the image. Zeroed, it is empty. */
struct lock_aliases {
    int fds[12];
    unsigned count;
};

/* Opens a regular file or block device and locks it. Returns -EBUSY, with a message that names the
 * holder, if it is in use. */
int lock_take(const char *path, bool writable, int *fd, struct lock_aliases *aliases,
              struct error *error);

/* Closes all that lock_take has opened. */
void lock_release(int fd, struct lock_aliases *aliases);

/* Tells others that `fd` will be closed as soon as its last commit is done. */
void lock_mark_closing(int fd);
