/* Copies a volume to a new device with no gaps. What snapshots share stays shared. */
#pragma once

#include "base/observer.h"
#include "volume/volume.h"

/* `volume` must be committed, and have no other user. Takes over `device`, which must be empty. */
int compact_volume(struct volume *volume, struct device *device, struct observer observer);
