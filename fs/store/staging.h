/*
 * A new image file that takes its name only when it is complete. Until then it has no name, or on
 * hosts that cannot do that a temporary one, which it notes in base/cleanup.h.
 */
#pragma once

#include "store/device.h"

#include <limits.h>
#include <sys/stat.h>

struct staging {
    char path[PATH_MAX];      /* where it goes, with symlinks resolved */
    char temporary[PATH_MAX]; /* empty while it has no name */
    int fd;
    bool replaces;
    struct stat old; /* of the file that it replaces */
};

/* `old_fd` is the locked file that it will replace, whose owner, mode and xattrs it takes, or -1.
 * The device is locked as an image is. */
int staging_open(struct staging *staging, const char *path, int old_fd, struct device **device,
                 struct error *error);

/* Gives the committed image its name, durably, unless that has changed hands meanwhile. */
int staging_publish(struct staging *staging, struct error *error);

/* Call it after every successful staging_open, published or not. */
void staging_close(struct staging *staging);
