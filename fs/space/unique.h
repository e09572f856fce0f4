/* The space that only one snapshot holds, and that deleting it would free. */
#pragma once

#include "store/store.h"

/* For the dead list's entries in [from, end) that were born after `generation`. Shared data counts
 * once, and only if they are all of its references. Called without the lock. */
int unique_measure(struct store *store, uint64_t from, uint64_t end, uint64_t generation,
                   uint64_t *bytes);
