/*
 * What differs between two views: inodes, directory entries, xattrs and file data. Equal pointers
 * mean equal subtrees, so the work follows the change, also within one directory or file.
 *
 * A zeroed view is the empty one. Orphans count as absent. Needs the lock, or a store without other
 * users, and does not fill the cache. A callback's nonzero result ends the listing and is returned.
 */
#pragma once

#include "data/extent.h"

/* Calls `each` for the inodes that differ, by number. Either side may be NULL. */
int delta_inodes(struct store *store, const struct disk_view *old, const struct disk_view *new,
                 int (*each)(void *context, const struct inode *old, const struct inode *new),
                 void *context);

/* The steps that turn one view into the other, in this order for each inode. All may be NULL. */
struct delta_visitor {
    /* Its mode is 0 if it is gone. If that or its type has changed, the rest starts from nothing.
     * Otherwise `emptied` says that its data does, and is to be taken from the inode if inline. */
    int (*inode)(void *context, const struct inode *inode, bool emptied);

    /* First for xattrs, then for directory entries. Each kind comes in the order of its keys. */
    int (*remove)(void *context, enum block_type type, struct node_entry entry);
    int (*add)(void *context, enum block_type type, struct node_entry entry);

    /* Bytes that are gone or replaced, up to a page boundary. Those past the size are left out. */
    int (*hole)(void *context, uint64_t start, uint64_t end);
    int (*extent)(void *context, const struct inode *inode, const struct extent *extent);

    void *context;
};

int delta_list(struct store *store, const struct disk_view *old, const struct disk_view *new,
               const struct delta_visitor *visitor);

/* Where an extent's first byte lies. If two views have a byte at one location, they share it. */
uint64_t delta_location(const struct disk_extent *extent);
