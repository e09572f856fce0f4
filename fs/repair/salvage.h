/*
 * Finds blocks whose parent is gone. A page belongs to the live tree if the free map has it in use
 * and the dead list does not name it; so if the live tree does not reach it either, it is a stray.
 */
#pragma once

#include "repair/mend.h"

/* Finds the strays, and keeps the allocator away from them and all else that may be in use. */
int salvage_begin(struct repair *repair);

struct salvaged_entry {
    uint64_t key;
    size_t offset, size; /* in `bytes` */
    bool certain;
};

/* The entries of a tree, copied out. */
struct salvaged {
    ARRAY(struct salvaged_entry) entries;
    ARRAY(uint8_t) bytes;
    bool incomplete; /* a node is lost */
};

/* Collects, in key order, the entries in a tree's readable nodes and in its strays. */
int salvage_entries(struct repair *repair, const struct btree *tree, struct salvaged *salvaged);

static inline struct node_entry salvage_entry(const struct salvaged *salvaged, size_t index)
{
    const struct salvaged_entry *entry = &salvaged->entries.items[index];
    return (struct node_entry){entry->key, salvaged->bytes.items + entry->offset, entry->size};
}

void salvage_free(struct salvaged *salvaged);
