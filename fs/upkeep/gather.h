/*
 * Gathers scattered free space, on an image that has little room to grow.
 *
 * It moves file data out of the highest segments that have gaps, and into the gaps further down.
 * Nothing leads from a unit back to its file, so each round walks all inodes. An extent moves as it
 * is stored, with its checksums. What is shared, or a snapshot holds, cannot move.
 */
#pragma once

#include "core/state.h"

struct gather {
    pthread_mutex_t lock; /* one thread gathers at a time */
    atomic_bool stop;     /* ends a round early */
    bool postponed;       /* until the readers have gone */
    bool measured;
    uint64_t churn;                  /* the free map's, when it was last measured */
    uint64_t left_units;             /* the gaps that the last round could not close */
    uint64_t shared_generation;      /* then; if it falls, more can move */
    _Atomic uint64_t unusable_units; /* free, but not to be counted on */
};

void gather_init(struct gather *gather);
void gather_free(struct gather *gather);

/* Only updates `unusable_units`. */
void gather_measure(struct volume *volume);

/* Runs one round, if that is worth it, and commits. Returns true if it has closed gaps. Called
 * without the lock. */
bool gather_round(struct volume *volume);
