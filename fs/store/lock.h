/*
 * An image has one writer or any number of readers. The lock is flock(2), so it ends with its
 * holder, however that ends.
 *
 * Unmounting does not wait for the daemon's last commit. So that a program started just then waits
 * instead of failing, the daemon marks the image as closing, with a lock on its first byte.
 */
#pragma once

#include "base/error.h"

/* Opens a regular file or block device and locks it. Returns -EBUSY if it is in use. */
int lock_open(const char *path, bool writable, int *fd, struct error *error);

/* Tells others that `fd` will be closed as soon as its last commit is done. */
void lock_mark_closing(int fd);
