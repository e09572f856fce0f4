/* Finds btreefs mounts in the kernel's mount tables, without touching the mounts themselves. */
#pragma once

#include "base/same_file.h"

#include <limits.h>
#include <sys/types.h>

struct mount_info {
    char image[PATH_MAX];
    char point[PATH_MAX];
    dev_t device; /* bind mounts share it */
    uid_t owner;
    bool read_only;
    bool whole; /* not a bind mount of a subdirectory */
};

/* Counts the btreefs mounts that `accept` takes, among those that the process `pid` sees, or the
 * caller for 0. `found` gets the first. */
unsigned mounts_search(pid_t pid,
                       bool (*accept)(const struct mount_info *mount, const void *context),
                       const void *context, struct mount_info *found);

/* Finds the last whole mount of `device` that the process `pid` sees, whatever its type is called.
 * In a container, earlier ones are the runtime's own. */
bool mounts_find_device(pid_t pid, dev_t device, struct mount_info *found);

/* Finds the mount at `path`, also when its daemon has died. Returns 0, -EINVAL if `path` is not a
 * btreefs mount point, or why `path` cannot be resolved. */
int mounts_find_point(const char *path, struct mount_info *found);

/* The device number that /proc gives for the filesystem of an open file, or 0. On btrfs and
 * overlayfs it is not the one that stat gives. */
dev_t mounts_device_of(int fd);
