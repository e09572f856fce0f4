/*
 * The byte layout of a B-tree node, for reading. btree/node.c changes nodes.
 *
 * Entries are packed in key order from the start of the body: the key, in an inner node the
 * pointer to the child on its right, then the value. A table of the entries' end offsets grows
 * down from the end of the body.
 */
#pragma once

#include "format/layout.h"

/* The most that one entry takes, with its child pointer and table slot. */
#define NODE_MAX_ENTRY (sizeof(le64) + sizeof(struct disk_ptr) + MAX_VALUE + sizeof(le16))

/* A removal can lengthen one entry of an inner node and add another before the node is split, so
 * inner nodes leave that much room. */
#define NODE_INNER_LIMIT (BODY_BYTES - 2 * NODE_MAX_ENTRY)

/* What a split by bytes leaves in each half, at the least. */
#define NODE_MIN_BYTES 1000U
static_assert(2 * (NODE_MIN_BYTES + NODE_MAX_ENTRY) <= NODE_INNER_LIMIT - NODE_MAX_ENTRY, "fill");

struct node_entry {
    uint64_t key;
    const void *value;
    size_t size;
};

static inline unsigned node_count(const struct disk_block *node)
{
    return get16(node->header.count);
}

static inline bool node_is_leaf(const struct disk_block *node)
{
    return node->header.level == 0;
}

/* The bytes of an entry that come before its value. */
static inline size_t node_prefix(const struct disk_block *node)
{
    return sizeof(le64) + (node_is_leaf(node) ? 0 : sizeof(struct disk_ptr));
}

/* Where entry `index` starts; for index == count, where the entries end. */
static inline size_t node_offset(const struct disk_block *node, unsigned index)
{
    return index ? get16(*(const le16 *)(node->bytes + BODY_BYTES - index * sizeof(le16))) : 0;
}

static inline size_t node_used(const struct disk_block *node)
{
    return node_offset(node, node_count(node)) + node_count(node) * sizeof(le16);
}

static inline size_t node_limit(const struct disk_block *node)
{
    return node_is_leaf(node) ? BODY_BYTES : NODE_INNER_LIMIT;
}

static inline uint64_t node_key(const struct disk_block *node, unsigned index)
{
    return get64(*(const le64 *)(node->bytes + node_offset(node, index)));
}

static inline struct node_entry node_entry(const struct disk_block *node, unsigned index)
{
    size_t value = node_offset(node, index) + node_prefix(node);
    return (struct node_entry){node_key(node, index), node->bytes + value,
                               node_offset(node, index + 1) - value};
}

/* Where in the block the pointer to child `index` lies. Children count from 0 to count. */
static inline size_t node_child_offset(const struct disk_block *node, unsigned index)
{
    if (index == 0)
        return offsetof(struct disk_block, first_child);
    return offsetof(struct disk_block, bytes) + node_offset(node, index - 1) + sizeof(le64);
}

static inline const struct disk_ptr *node_child(const struct disk_block *node, unsigned index)
{
    return (const struct disk_ptr *)((const uint8_t *)node + node_child_offset(node, index));
}

/* True if the node holds less than any node but the root may. `max_keys` is 0 for no cap. */
static inline bool node_is_underfull(const struct disk_block *node, unsigned max_keys)
{
    return node_used(node) < NODE_MIN_BYTES && (!max_keys || node_count(node) < (max_keys - 1) / 2);
}
