/*
 * The reference table: how often each unit of file data is referred to. A unit that it does not
 * name has one reference, so the table of an image that shares nothing is empty.
 *
 * A reference is an extent of the live tree or an entry of the dead list. It is born when it is
 * made, however old its data is, and never moves to another inode or another place in the file. So
 * snapshots treat it as they treat any extent, and the table matters only where it would be freed.
 */
#pragma once

#include "btree/btree.h"

static inline struct btree refcount_tree(struct store *store)
{
    return (struct btree){store, &store_roots(store)->references, BLOCK_REFERENCES, 0,
                          &store->space.reference_units};
}

/* Units in a row that have the same count. */
struct refcount {
    uint64_t addr, end, count;
};

static inline struct refcount refcount_of(struct node_entry entry)
{
    const struct disk_references *references = entry.value;
    return (struct refcount){entry.key, entry.key + get32(references->units),
                             get64(references->count)};
}

/* The entry that has the range's first unit, or else the units up to the next entry. */
int refcount_find(struct store *store, struct range range, struct refcount *found);

/* Says if any of the units has more than one reference, or lies in a branch's base. */
int refcount_is_shared(struct store *store, struct range range, bool *shared);

/* Counts the table's nodes for the reserve; see space.h. For a writer that has just opened its
 * store or discarded a batch. Damaged nodes are left out. Called without the lock. */
int refcount_measure(struct store *store);

/* The rest need a transaction, and format 2. */

/* Counts one more reference to units that are in use. A repair does nothing here, and builds the
 * table anew with refcount_raise. */
int refcount_add(struct store *store, struct range range);
int refcount_raise(struct store *store, struct range range, uint64_t more);

/* Counts one less for the first units of the range, and says how many those are, and what their
 * count was. If that was 1, the caller frees them. */
int refcount_drop(struct store *store, struct range range, struct refcount *dropped);
