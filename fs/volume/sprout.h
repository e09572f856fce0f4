/* Makes the file of a new branch; see history/branch.h. */
#pragma once

#include "history/branch.h"
#include "volume/volume.h"

/* Starts a branch on an empty device, as a batch. It has the settings and the counters of `model`,
 * which is the base's superblock or that of another branch of it. Takes over `device`. */
int sprout_volume(struct device *device, const struct disk_super *model, const char *path,
                  const char *base_path, const struct snapshot_record *origin,
                  struct volume **volume, struct error *error);

/* Makes `path`, which must not exist, a branch of a volume that was opened for reading by its path.
 * `unmarked` gets the error that kept the snapshot from being marked, or 0. */
int sprout_file(struct volume *base, const struct snapshot_record *origin, const char *path,
                int *unmarked, struct error *error);
