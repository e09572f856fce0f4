/*
 * Which segments of the image the host has set space aside for. This module asks for them and gives
 * them back, for the allocator; it keeps its notes in the free map's groups.
 *
 * Ranges are in units, and lie within one group that the map has.
 */
#pragma once

#include "store/freemap.h"

/* Reserves a range. At the image's end it takes more at once, but nothing past `limit`. */
int backing_reserve(struct freemap *map, uint64_t addr, uint64_t units, uint64_t limit);

/* Reserves what saving a change to a group writes: its map block, those above it, and the
 * superblocks. A sparse or reflinked copy of an image does not own their space. */
int backing_reserve_homes(struct freemap *map, uint64_t group);

/* The first unit from `at` on that follows what the host has refused of the range, or `at`. Both
 * count from the group's start. */
size_t backing_skip_refused(const struct group *group, size_t at, uint64_t units);

/* The address after the last unit that is busy or held. */
int backing_busy_end(struct freemap *map, uint64_t *end);

/* Cuts off a piece of what follows the last busy unit, and says if there is more. */
int backing_cut_tail(struct freemap *map, bool *more);

/* Punches out the segments of a group in which nothing is busy. */
int backing_punch_group(struct freemap *map, uint64_t group);
