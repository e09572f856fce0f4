/*
 * The inode table: a radix tree whose leaves hold fixed slots. Each branch counts the inodes and
 * orphans below it, which leads straight to a free slot or an orphan. Empty blocks are freed.
 * Reading needs a query or the lock; changing needs a transaction, and applies to the live tree.
 */
#pragma once

#include "inode/inode.h"

/* Returns -ENOENT for a free slot. */
int table_read(struct store *store, const struct disk_view *view, uint32_t number,
               struct inode *inode);

/* Stores a slot; one with mode 0 is freed. */
int table_write(struct store *store, const struct inode *inode);

int table_lowest_free(struct store *store, uint32_t *number);

/* The first live inode, or orphan, numbered above `after`, or -ENOENT. Passes over damaged blocks.
 */
int table_next(struct store *store, uint32_t after, bool orphans_only, struct inode *inode);

/* Links an existing leaf in at its position, where the table has none. */
int table_graft(struct store *store, uint32_t position, const struct disk_branch *leaf);
