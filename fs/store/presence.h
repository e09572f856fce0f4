/*
 * Notices that an image has been deleted, replaced or overwritten beneath its writer, whose changes
 * nobody could then open. Calls need the store's lock.
 */
#pragma once

#include "format/layout.h"
#include "store/device.h"

struct presence {
    le64 sequence, sum; /* of the last durable superblock; 0 before there is one */
    uint64_t next_look_ns;
};

void presence_expect(struct presence *presence, const struct disk_super *super);

/* Returns 0 or ERR_IMAGE_GONE. */
int presence_check(struct presence *presence, struct device *device);

/* The same for every change. Where looking is slow, as over a network, it looks less often. */
int presence_glance(struct presence *presence, struct device *device);
