/* Finds the spare superblock of an image whose start is destroyed. */
#pragma once

#include "base/observer.h"
#include "format/layout.h"
#include "store/device.h"

/* Reads the whole device if need be. Returns -ENOENT if it has no spare, or only those of images
 * that it held before. */
int search_for_spare(struct device *device, const struct observer *observer,
                     struct disk_super *super);
