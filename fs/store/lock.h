/*
 * Who may use an image at the same time. Every lock ends with its holder, however that ends.
 *
 * A file in format 2 is shared by one writer and any number of readers, through locks on single
 * bytes: on NFS and Lustre a flock would conflict with those. lease.h has the readers' part.
 * Anything else has one writer or any number of readers, and the lock is flock(2).
 *
 * A lock belongs to one inode, and a block device can be reached through several. So its aliases
 * are locked too: its directory in sysfs, its disk's if it is a partition, and the file behind it
 * if it is a loop device. It is also claimed with O_EXCL, which keeps out the kernel's filesystems
 * and programs in a container that shares none of those. A claim cannot be shared, so a reader does
 * without one if it sees that another reader is there.
 *
 * Unmounting does not wait for the daemon's last commit. So that a program started just then waits
 * for it, the daemon marks the image as served, and at the end as closing.
 */
#pragma once

#include "base/error.h"

enum lock_access {
    LOCK_TO_READ,
    LOCK_ALONE, /* to write, with no reader there */
    LOCK_TO_WRITE,
};

/* What a lock is besides the image's descriptor. Zeroed, it is empty. */
struct lock {
    bool shared; /* readers and a writer may be there together */
    int aliases[12];
    unsigned count;
};

/* Opens a regular file or block device and locks it. Returns -EBUSY, with a message that names the
 * holder, if it is in use. */
int lock_take(const char *path, enum lock_access access, int *fd, struct lock *lock,
              struct error *error);

/* Closes all that lock_take has opened. */
void lock_release(int fd, struct lock *lock);

/* Ends the locks on `fd`, even if another process has the descriptor too. */
void lock_drop(int fd);

/* For a descriptor that has no lock of its own. */
bool lock_has_writer(int fd);

/* Of a shared image, and other than through `fd`. */
bool lock_has_readers(int fd);

/* The bytes that other modules lock. */
#define LOCK_MARKING_BYTE 10 /* exclusive; see marks.h */
#define LOCK_FRESH_BYTE 12   /* shared, and means nothing; see lease_drop_cache */

/* Tells others that `fd` is that of a writable mount. */
void lock_mark_served(int fd);

/* Tells others that `fd` will be closed as soon as its last commit is done. */
void lock_mark_closing(int fd);
