/* Takes a mount away, and learns how its last commit went. */
#pragma once

#include "base/error.h"
#include "base/mounts.h"

/* Call unmount_prepare, detach the mount in any way, and if that worked call unmount_wait. */
struct unmount {
    struct mount_info mount;
    int committed; /* the outcome of a commit just before */
    bool has_twin; /* afterwards: this namespace has another mount of the filesystem */
    int daemon;    /* see exit_status.h; negative if it cannot be reached */
};

/* Without `commit`, sends the daemon no request that could hang. */
void unmount_prepare(struct unmount *unmount, bool commit);

/* Detaches the mount, as root or through fusermount3. `lazily` does so even if it is in use. */
int unmount_detach(const struct mount_info *mount, bool lazily, struct error *error);

/* Returns once everything is on disk and the image is released. Returns -EBUSY if the filesystem is
 * still mounted somewhere else. */
int unmount_wait(struct unmount *unmount, struct error *error);

/* True if the mount's daemon has died. */
bool unmount_is_dead(const struct mount_info *mount);
