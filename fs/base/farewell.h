/*
 * How a daemon tells 'btreefsctl umount' the outcome of its last commit, which comes after the
 * mount has gone. The daemon listens on an abstract socket named after the mount.
 */
#pragma once

#include "base/mounts.h"

#define FAREWELL_MAX_LISTENERS 16

struct farewell {
    int socket; /* -1 if there is none; the daemon works without it */
    int listeners[FAREWELL_MAX_LISTENERS];
    int count;
};

/* The daemon's side, in this order. */
void farewell_open(struct farewell *farewell, const char *image, const char *point);
void farewell_begin(struct farewell *farewell);
void farewell_end(struct farewell *farewell, int outcome);

/* Connects before unmounting. Returns a descriptor, or a negative errno if no daemon answers. */
int farewell_connect(const struct mount_info *mount);

/* Waits, closes `fd`, and returns the outcome. Returns -EBUSY if the daemon goes on serving, and
 * -ECONNRESET if it ends without a word. */
int farewell_wait(int fd);
