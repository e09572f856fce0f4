/* Finds btreefs mounts in the system's mount table, without touching the mounts themselves. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <sys/stat.h>

struct mount_info {
    char image[PATH_MAX];
    char point[PATH_MAX];
    bool read_only;
    uid_t owner;
};

/* True if `path` leads to this file, or to the same block device. */
bool is_same_file(const char *path, const struct stat *file);

/* Finds a mount of the image that `image` describes. */
bool mounts_find_image(const struct stat *image, struct mount_info *found);

/* Finds the mount at `path`, also when its daemon has died. Returns 0, -EINVAL if `path` is not a
 * btreefs mount point, or why `path` cannot be resolved. */
int mounts_find_point(const char *path, struct mount_info *found);
