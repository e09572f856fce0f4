/*
 * The dead list: space that the live tree has let go of and some snapshot still holds.
 *
 * Entries are keyed in the order in which they died, and each snapshot remembers the next key at
 * the time it was taken. So the entries from its key up to the next snapshot's are exactly those
 * of which it is the newest holder, and among them the ones born after the previous snapshot have
 * no other holder. When it is deleted those are freed, and the rest fall to the previous snapshot
 * without being touched.
 */
#pragma once

#include "btree/btree.h"

static inline struct btree deadlist_tree(struct store *store)
{
    return (struct btree){store, &store_roots(store)->dead, BLOCK_DEAD, 0, NULL};
}

int deadlist_append(struct store *store, uint64_t addr, uint32_t units, uint64_t birth);

/* The generation of the snapshot that the entry at `key` falls to, or 0 if there is none. */
int deadlist_holder(struct store *store, uint64_t key, uint64_t *generation);
