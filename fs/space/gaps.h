/*
 * Measures the gaps: free units in pages that are partly in use. Only small files fit there, so on
 * an image that cannot grow they are of little use until the data around them moves.
 *
 * Both calls read the whole free map, a group at a time. They are called without the lock.
 */
#pragma once

#include "store/store.h"

struct gaps {
    uint64_t free_units; /* in all, up to the last one in use */
    uint64_t gap_units;
};

int gaps_measure(struct store *store, struct gaps *gaps);

/* Segments that are worth emptying, all at or above `frontier`. What they hold fits below it. */
struct gap_plan {
    struct unit_set segments; /* by number */
    uint64_t frontier;
};

/* `gaps` is a recent measurement. Free the plan's set also after an error. */
int gaps_plan(struct store *store, struct gaps gaps, struct gap_plan *plan);
