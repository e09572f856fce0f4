/* Copies a volume to a new device with no gaps; see history/replay.h. */
#pragma once

#include "base/observer.h"
#include "volume/volume.h"

/* Each block is read and written about once, so more would gain nothing. */
#define COMPACT_CACHE_BYTES (64 * MIB)

/* The copy does not fit the volume's cap. */
#define ERR_NO_SMALLER (-EMSGSIZE)

/* `volume` must be committed, and have no other user. Takes over `device`, which must be empty. */
int compact_volume(struct volume *volume, struct device *device, struct observer observer);

/* The same, but the copy of a branch has all of its own, and needs no base. */
int compact_flatten(struct volume *volume, struct device *device, bool without_origin,
                    struct observer observer);
