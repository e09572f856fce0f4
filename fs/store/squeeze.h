/*
 * Finds room for packed blocks on a full image. Each takes the smallest gap that fits it, which is
 * usually what another block of its size has left. So changing blocks there costs no whole pages in
 * the long run. Needs the lock.
 */
#pragma once

#include "store/space.h"

/* Starts zeroed. The last list has the gaps of a page or more. */
struct squeeze {
    struct space *space;
    range_array gaps[PAGE_UNITS + 1]; /* by size */
};

/* Notes the gaps in the groups that are loaded, which are those that have changed lately. */
int squeeze_start(struct squeeze *squeeze, struct space *space);

/* Exchanges the page at *addr, which no commit refers to, for fewer units. If no gap fits, they are
 * the start of that page. */
int squeeze_block(struct squeeze *squeeze, uint64_t units, uint64_t *addr);

void squeeze_free(struct squeeze *squeeze);
