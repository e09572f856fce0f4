/* A set of units in memory, for tools that account for a whole image. A zeroed set is empty. */
#pragma once

#include "base/array.h"
#include "base/bits.h"
#include "format/layout.h"

#define GROUP_WORDS BITS_WORDS(GROUP_UNITS)

struct unit_set {
    ARRAY(uint64_t *) groups; /* a bitmap each, or NULL */
    uint64_t count;
};

/* Ranges lie within one group; see range_is_valid. */

int unit_set_add(struct unit_set *set, uint64_t addr, uint64_t units);
void unit_set_remove(struct unit_set *set, uint64_t addr, uint64_t units);
bool unit_set_has_any(const struct unit_set *set, uint64_t addr, uint64_t units);
bool unit_set_has_all(const struct unit_set *set, uint64_t addr, uint64_t units);

/* Moves `*at` to the next run of units before `end` that are in the set, or with `!member` are not.
 * Returns its length, or 0 if there is none. */
uint64_t unit_set_next_run(const struct unit_set *set, uint64_t *at, uint64_t end, bool member);

/* Adds the units of a group that `bitmap` marks. */
int unit_set_merge(struct unit_set *set, uint64_t group, const uint64_t *bitmap);

/* The GROUP_WORDS words for a group; never NULL. */
const uint64_t *unit_set_bitmap(const struct unit_set *set, uint64_t group);

void unit_set_free(struct unit_set *set);
