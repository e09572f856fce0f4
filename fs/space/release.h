/*
 * The one way by which space stops being used.
 *
 * Whatever a tree lets go of is retired in its transaction; see txn.h. As the transaction ends,
 * release_retired moves what a snapshot holds to the dead list, and the rest is freed unless it has
 * another reference; see refcount.h. Space leaves the dead list through release_dead.
 * upkeep/reclaim.h drives both, in steps, for the deletions that are too large for one transaction.
 */
#pragma once

#include "store/txn.h"

/* True if letting go of something born then does not free it. */
static inline bool release_is_shared(struct store *store, uint64_t birth)
{
    return birth <= get64(store_roots(store)->shared_generation);
}

/* Says if letting go of a live extent would free all of its units. */
int release_would_free(struct store *store, const struct disk_extent *extent, bool *frees);

/* The last act of every transaction. */
int release_retired(struct store *store);

/* Passes the dead list's first entry in [*next, end), and frees it if it was born after
 * `generation`. If not, it stays on the list, unless it is to `live_again`. */
int release_dead(struct store *store, le64 *next, uint64_t end, uint64_t generation,
                 bool live_again);

/* Frees all of a view that was born after `generation`, whoever holds it. */
int release_view(struct store *store, struct disk_view *view, uint64_t generation);
