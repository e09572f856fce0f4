/* Notices when the start of a file and its spare superblock cannot be of one state. */
#pragma once

#include "base/error.h"
#include "format/layout.h"
#include "store/device.h"

/* True if the first block that `super` leads to on this device is still the one that it means. */
bool dispute_has_root(struct device *device, const struct disk_super *super);

/*
 * Fails if the four copies and the spare have one image's id, but differ as no crash leaves them.
 * Either may be the one that is wanted: the start may have missed writes, or be a backup's that was
 * written over the file. A writer that went by one would destroy the other, so the user must
 * choose.
 */
int dispute_check(struct device *device, struct error *error);
