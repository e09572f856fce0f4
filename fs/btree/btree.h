/*
 * A copy-on-write B-tree from 64-bit keys to short values. It knows nothing of what they mean.
 *
 * It is the classic B-tree: entries live in every node, and all leaves are at one depth.
 * B1. A node holds at most the image's cap of keys, if it has one, and at most node_limit bytes.
 * B2. Every node but the root holds (cap - 1) / 2 keys or NODE_MIN_BYTES. An empty tree has no
 * node.
 *
 * Reading needs a query or the lock, and an entry's value is valid as long as its block, unless the
 * tree is changed. Changing needs a transaction, which must be undone if the change fails.
 */
#pragma once

#include "format/node.h"
#include "store/txn.h"

struct btree {
    struct store *store;
    struct disk_ptr *root;
    enum block_type type;
    uint32_t owner;
    le64 *units; /* if not NULL, follows the space that the nodes take */
};

/* These return -ENOENT if there is no such entry. */
int btree_find(const struct btree *tree, uint64_t key, struct node_entry *entry);
int btree_at_or_before(const struct btree *tree, uint64_t key, struct node_entry *entry);
int btree_at_or_after(const struct btree *tree, uint64_t key, struct node_entry *entry);

/* Returns -EEXIST if the key is taken. The value must not lie in the tree. */
int btree_insert(const struct btree *tree, struct node_entry entry);

/* The same for a tree that is built in the order of its keys. Leaves the nodes full. */
int btree_append(const struct btree *tree, struct node_entry entry);

/* These return -ENOENT if the key is not there. */
int btree_update(const struct btree *tree, struct node_entry entry);
int btree_remove(const struct btree *tree, uint64_t key);

/* An in-order walk. It is valid as long as an entry is. */
struct btree_cursor {
    const struct btree *tree;
    uint64_t floor; /* no key below this may come next */
    unsigned depth;
    bool descend; /* the subtree before the top position has yet to be walked */
    struct {
        const struct disk_block *node;
        unsigned index;
    } path[MAX_TREE_LEVEL + 1];
};

/* Starts at the first key not below `key`. */
int btree_seek(struct btree_cursor *cursor, const struct btree *tree, uint64_t key);

/* The same, and faster if the keys are spread evenly from 0 to `top`, as hashes are. */
int btree_seek_spread(struct btree_cursor *cursor, const struct btree *tree, uint64_t key,
                      uint64_t top);

/* Returns -ENOENT at the end. */
int btree_next(struct btree_cursor *cursor, struct node_entry *entry);
