/* Finds another superblock for an image whose start is destroyed. */
#pragma once

#include "base/observer.h"
#include "format/layout.h"
#include "store/device.h"

struct found_spare {
    struct disk_super super;
    /* 0, unless the file has grown since and has newer blocks. Then its length at that time. */
    uint64_t outgrown_length;
};

/* Reads the whole device if need be. Returns -ENOENT if it has no spare, or only those of images
 * that it held before. */
int search_for_spare(struct device *device, const struct observer *observer,
                     struct found_spare *found);

/* True if the device holds another image than `super`, whose spare or copy `rival` then gets. */
bool search_for_rival(struct device *device, const struct disk_super *super,
                      struct disk_super *rival);
