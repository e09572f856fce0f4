/* What the contents of the live tree's files really take, where they share data or frames. */
#pragma once

#include "core/state.h"

/* Plain data, so that it can cross a process boundary. */
struct savings {
    uint64_t stored_bytes; /* each unit counted once */
    uint64_t shared_bytes; /* of the files: those that repeat others, and take no space */
};

/* Reads the extents of all files, unless nothing is shared. Called without the lock. */
int savings_measure(struct volume *volume, struct savings *savings);
