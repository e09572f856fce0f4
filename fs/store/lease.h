/*
 * Leases: how the readers of a shared image tell its writer which commits they read.
 *
 * A lease is a shared lock on one byte far beyond the image's end. Its offset gives the commit's
 * sequence number and about its length. The writer looks for leases on a commit once the next one
 * is durable, and hold.h keeps the space of those that it finds.
 *
 * So a reader must have its lock before the next commit. It first locks all commits to come, then
 * reads the newest superblock, and then narrows the lock to that. It never has to try again.
 */
#pragma once

#include "store/super.h"

/* Like super_load, for a reader, which then has that commit until it closes the device. */
int lease_take(struct device *device, struct disk_super *super, struct super_health *health,
               struct error *error);

/* Takes an older commit, which another reader must still have. Returns -ESTALE if none has. */
int lease_join(struct device *device, const struct disk_super *super);

/* True if anyone else has a lease on one of these commits, and if the host does not say. */
bool lease_is_held(struct device *device, uint64_t first, uint64_t last);

/* The length, in units, that no commit before this one exceeds if it has a lease; 0 if none has.
 */
uint64_t lease_older_length(struct device *device, uint64_t sequence);

/* Makes an NFS client ask its server again for what it has cached of the image. */
void lease_drop_cache(struct device *device);

/* True if the image's newest commit is no longer this one. The device need not be shared. */
bool lease_is_overtaken(struct device *device, const struct disk_super *super);
