/* Operations on single nodes, for the rest of this layer. */
#pragma once

#include "btree/btree.h"

/* An entry outside any node, with the child to its right. */
struct entry_copy {
    uint64_t key;
    size_t size;
    struct disk_ptr right;
    uint8_t value[MAX_VALUE];
};

static inline unsigned tree_cap(const struct btree *tree)
{
    return get16(tree->store->super.max_keys);
}

static inline struct disk_ptr *node_child_slot(struct disk_block *node, unsigned index)
{
    return (struct disk_ptr *)((uint8_t *)node + node_child_offset(node, index));
}

/* What a value of `size` bytes takes in this node. */
static inline size_t node_cost(const struct disk_block *node, size_t size)
{
    return node_prefix(node) + size + sizeof(le16);
}

/* Sets `index` to the first entry whose key is not below `key`, and says if it equals it. */
bool node_search(const struct disk_block *node, uint64_t key, unsigned *index);

/* The same for keys that are likely to be spread evenly from `low` to `high`. It starts where that
 * would put `key`, and so waits for memory once where halving waits several times. */
bool node_search_between(const struct disk_block *node, uint64_t key, uint64_t low, uint64_t high,
                         unsigned *index);

int node_read_root(const struct btree *tree, const struct disk_block **root);
int node_read_child(const struct btree *tree, const struct disk_block *parent, unsigned index,
                    const struct disk_block **child);
int node_edit_root(const struct btree *tree, struct disk_block **root);
int node_edit_child(const struct btree *tree, struct disk_block *parent, unsigned index,
                    struct disk_block **child);
int node_create(const struct btree *tree, unsigned level, struct disk_ptr *ptr,
                struct disk_block **node);
int node_free(const struct btree *tree, const struct disk_ptr *ptr);

/* Adds an entry at `index`. In an inner node, `right` becomes child index + 1. There must be room.
 */
void node_put(struct disk_block *node, unsigned index, struct node_entry entry,
              const struct disk_ptr *right);

/* Removes the entry at `index` with the child to its right. `taken` may be NULL. */
void node_take(struct disk_block *node, unsigned index, struct entry_copy *taken);

/* Gives the entry at `index` another key and value, and keeps the children. */
void node_replace(struct disk_block *node, unsigned index, struct node_entry entry);

/* Moves the entries from `index` on, with the children to their right, to the end of `to`. */
void node_move_tail(struct disk_block *from, unsigned index, struct disk_block *to);

/* Moves the `separator` of two neighbours down into the left, and the right's first entry up. */
void node_shift_left(struct disk_block *parent, unsigned separator, struct disk_block *left,
                     struct disk_block *right);

/* The entry that has as many bytes before it as after it, as near as can be. */
unsigned node_byte_median(const struct disk_block *node);

static inline struct node_entry entry_view(const struct entry_copy *entry)
{
    return (struct node_entry){entry->key, entry->value, entry->size};
}

/* From insert.c; a removal can need them too. */

/* Splits the writable `child`, which is child `index` of `parent`, and moves its median up. */
int node_split_child(const struct btree *tree, struct disk_block *parent, unsigned index,
                     struct disk_block *child);

/* Puts a new root above the writable `*root`, splits the old one, and returns the new one. */
int node_split_root(const struct btree *tree, struct disk_block **root);
