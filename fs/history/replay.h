/*
 * Builds one volume's history again in another, from the oldest snapshot to the live tree, and
 * stores it as an import would. Inodes and snapshots keep their numbers, and what was shared stays
 * shared.
 *
 * The caller's thread reads, and workers compress and store. Memory follows the number of shared
 * frames and extents, and nothing else.
 */
#pragma once

#include "base/observer.h"
#include "core/state.h"

struct replay_options {
    /* The id of a snapshot that `to` has too, as its live tree; or 0 if that is empty. */
    uint32_t after;
    uint32_t without; /* the id of a snapshot to leave out, or 0 */
    unsigned threads; /* 0 for one for each core */
    struct observer observer;
};

/* Neither volume has another user. `to` has the same format and hash key, and is in STORE_BATCH
 * mode. The caller commits it, and should check it: damage in `from` may be copied. */
int replay_history(struct volume *from, struct volume *to, const struct replay_options *options);
