/*
 * A fence: a few ranges of an image that cover all that was added to them, and perhaps more.
 *
 * A writer leaves one in the image that covers the free space which readers of older commits need.
 * The next writer, which never saw those commits, then keeps out of it.
 */
#pragma once

#include "store/freemap.h"

/* Zeroed, it is empty. The ranges are in order, and apart. They may span groups. */
struct fence {
    size_t count;
    struct range ranges[FENCE_RANGES + 1];
};

/* If that makes too many ranges, the two closest become one. */
void fence_add(struct fence *fence, struct range range);

/* The first address from `addr` on at which `units` lie outside. */
uint64_t fence_skip(const struct fence *fence, uint64_t addr, uint64_t units);

/* One past its last unit, or 0. */
uint64_t fence_end(const struct fence *fence);

/* The units inside that are free in the map. */
uint64_t fence_count_free(const struct fence *fence, struct freemap *map);

/* Writes it as that of a commit, with no flush. The next writer can do without, so this cannot
 * fail.
 */
void fence_save(const struct fence *fence, uint64_t held_units, struct device *device,
                uint64_t commit_id);

/* Reads that of the commit `super`, up to the unit `end`. If there is none, the fence takes in all
 * before `end`, and the result is false. */
bool fence_load(struct fence *fence, uint64_t *held_units, struct device *device,
                const struct disk_super *super, uint64_t end);
