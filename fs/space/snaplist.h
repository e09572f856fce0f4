/*
 * The list of snapshots: a B-tree of records, keyed by id.
 *
 * Nothing else leads to a snapshot, so format 2 stores the list twice. A change goes to both
 * copies, and a read that meets damage in one goes on in the other. The rules of btree.h apply.
 */
#pragma once

#include "btree/btree.h"

#define SNAPLIST_COPIES 2U

static inline unsigned snaplist_copies(const struct store *store)
{
    return store_is_format1(store) ? 1 : SNAPLIST_COPIES;
}

/* One copy, for those who check or rebuild it. */
static inline struct btree snaplist_tree(struct store *store, unsigned copy)
{
    struct disk_roots *roots = store_roots(store);
    return (struct btree){store, copy ? &roots->snapshots_copy : &roots->snapshots, BLOCK_SNAPSHOTS,
                          copy, NULL};
}

/* These return -ENOENT if there is no such record. */
int snaplist_find(struct store *store, uint64_t id, struct node_entry *entry);
int snaplist_at_or_before(struct store *store, uint64_t id, struct node_entry *entry);
int snaplist_at_or_after(struct store *store, uint64_t id, struct node_entry *entry);

/* Shows `wanted` the records from id *next on, oldest first, until it returns true; or returns
 * -ENOENT. *next passes those that it has turned down, so a query that starts again goes on. */
int snaplist_search(struct store *store, uint64_t *next,
                    bool (*wanted)(void *context, struct node_entry entry), void *context);

int snaplist_insert(struct store *store, struct node_entry entry);
int snaplist_update(struct store *store, struct node_entry entry);
int snaplist_remove(struct store *store, uint64_t id);

/* Writes the second copy from the first, when an image becomes format 2. */
int snaplist_duplicate(struct store *store);
