/* Collects what is left of a B-tree's entries, and says where some may be missing. */
#pragma once

#include "repair/strays.h"

struct salvaged_entry {
    uint64_t key;
    size_t offset, size; /* in `bytes` */
    bool certain;
};

/* Keys from `first` to `last`, inclusive. */
struct key_range {
    uint64_t first, last;
};

/* The entries of a tree, copied out. */
struct salvaged {
    ARRAY(struct salvaged_entry) entries;
    ARRAY(uint8_t) bytes;
    ARRAY(struct key_range) known; /* where none is missing; in order, and apart */
    bool incomplete;               /* a node is lost */
};

/* Collects, in key order, the entries in a tree's readable nodes and in its strays. */
int salvage_entries(struct repair *repair, const struct btree *tree, struct salvaged *salvaged);

/* The same without the strays, as for a snapshot's tree. */
int salvage_reachable(const struct btree *tree, struct salvaged *salvaged);

/* True if the tree had no entry with this key, unless that was salvaged. */
bool salvage_accounts_for(const struct salvaged *salvaged, uint64_t key);

/* Makes it account for the keys that `other` does. */
int salvage_account_too(struct salvaged *salvaged, const struct salvaged *other);

static inline struct node_entry salvage_entry(const struct salvaged *salvaged, size_t index)
{
    const struct salvaged_entry *entry = &salvaged->entries.items[index];
    return (struct node_entry){entry->key, salvaged->bytes.items + entry->offset, entry->size};
}

void salvage_free(struct salvaged *salvaged);
