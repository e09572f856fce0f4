/*
 * How a daemon tells those who unmount it the outcome of its last commit, which comes after the
 * mount has gone. The daemon listens on an abstract socket named after the mount.
 */
#pragma once

#include "base/mounts.h"

#define EXIT_STATUS_MAX_WAITERS 16

struct exit_status {
    int socket; /* -1 if there is none; the daemon works without it */
    int waiters[EXIT_STATUS_MAX_WAITERS];
    int count;
};

/* The daemon's side: once it has mounted, when it stops serving, and after its last commit. */
void exit_status_listen(struct exit_status *status, const char *image, const char *point);
void exit_status_begin(struct exit_status *status);
void exit_status_send(struct exit_status *status, int outcome);

/* Connects before unmounting. Returns a descriptor, or a negative errno if no daemon answers. */
int exit_status_connect(const struct mount_info *mount);

/* Waits, closes `fd`, and returns the outcome. Returns -EBUSY if the daemon goes on serving, and
 * -ECONNRESET if it ends without a word. */
int exit_status_wait(int fd);
