#include "btree/node.h"

#define STEPS_AHEAD 3U
#define NEAR_BYTES UINT64_C(192) /* a name is rarely further from where its hash puts it */
#define USUAL_TABLE_BYTES 256U   /* of offsets, at the end of a directory's node */

/* A search of a node that is not in the processor's cache would wait for memory at each step. So
 * this asks for the keys of its next STEPS_AHEAD steps at once. */
static void prefetch_keys(const struct disk_block *node, unsigned low, unsigned high)
{
    for (unsigned i = 1; i < 1U << STEPS_AHEAD; i++)
        __builtin_prefetch(node->bytes +
                           node_offset(node, low + ((high - low) * i >> STEPS_AHEAD)));
}

bool node_search(const struct disk_block *node, uint64_t key, unsigned *index)
{
    unsigned low = 0, high = node_count(node);
    for (unsigned steps = 0; low < high; steps++) {
        if (steps % STEPS_AHEAD == 0 && high - low > 4)
            prefetch_keys(node, low, high);
        unsigned middle = (low + high) / 2;
        if (node_key(node, middle) < key)
            low = middle + 1;
        else
            high = middle;
    }
    *index = low;
    return low < node_count(node) && node_key(node, low) == key;
}

bool node_search_between(const struct disk_block *node, uint64_t key, uint64_t low, uint64_t high,
                         unsigned *index)
{
    const unsigned count = node_count(node);
    unsigned at = (unsigned)min_u64(count, (key - low) / ((high - low) / (count + 2) + 1));
    const size_t from = max_u64(node_offset(node, at), NEAR_BYTES) - NEAR_BYTES;
#pragma GCC unroll 8
    for (size_t ahead = 0; ahead <= 2 * NEAR_BYTES; ahead += LINE_BYTES)
        __builtin_prefetch(node->bytes + min_u64(from, BODY_BYTES - 2 * NEAR_BYTES) + ahead);
    while (at > 0 && node_key(node, at - 1) >= key)
        at--;
    while (at < count && node_key(node, at) < key)
        at++;
    *index = at;
    return at < count && node_key(node, at) == key;
}

static struct block_id id_at(const struct btree *tree, unsigned level)
{
    return (struct block_id){tree->type, tree->owner, level};
}

int node_read_root(const struct btree *tree, const struct disk_block **root)
{
    cache_prefetch(&tree->store->cache, get64(tree->root->addr), PAGE_BYTES - 1, 1);
    return ptr_is_null(tree->root)
               ? -ENOENT
               : store_read_block(tree->store, tree->root, id_at(tree, ANY_LEVEL), root);
}

int node_read_child(const struct btree *tree, const struct disk_block *parent, unsigned index,
                    const struct disk_block **child)
{
    cache_prefetch(&tree->store->cache, get64(node_child(parent, index)->addr),
                   PAGE_BYTES - USUAL_TABLE_BYTES, USUAL_TABLE_BYTES);
    return store_read_block(tree->store, node_child(parent, index),
                            id_at(tree, parent->header.level - 1U), child);
}

int node_edit_root(const struct btree *tree, struct disk_block **root)
{
    return ptr_is_null(tree->root)
               ? -ENOENT
               : txn_edit_block(tree->store, tree->root, id_at(tree, ANY_LEVEL), root);
}

int node_edit_child(const struct btree *tree, struct disk_block *parent, unsigned index,
                    struct disk_block **child)
{
    return txn_edit_block(tree->store, node_child_slot(parent, index),
                          id_at(tree, parent->header.level - 1U), child);
}

int node_create(const struct btree *tree, unsigned level, struct disk_ptr *ptr,
                struct disk_block **node)
{
    if (level > MAX_TREE_LEVEL)
        return ERR_STRUCTURE;
    if (tree->units)
        add64(tree->units, PAGE_UNITS);
    return txn_create_block(tree->store, ptr, id_at(tree, level), node);
}

int node_free(const struct btree *tree, const struct disk_ptr *ptr)
{
    if (tree->units)
        add64(tree->units, -(int64_t)PAGE_UNITS);
    return txn_free_block(tree->store, ptr, tree->type);
}

static void set_offset(struct disk_block *node, unsigned index, size_t offset)
{
    *(le16 *)(node->bytes + BODY_BYTES - index * sizeof(le16)) = put16((uint16_t)offset);
}

void node_put(struct disk_block *node, unsigned index, struct node_entry entry,
              const struct disk_ptr *right)
{
    assert(entry.size <= MAX_VALUE && node_used(node) + node_cost(node, entry.size) <= BODY_BYTES);
    unsigned count = node_count(node);
    size_t start = node_offset(node, index), size = node_prefix(node) + entry.size;
    uint8_t *at = node->bytes + start;
    memmove(at + size, at, node_offset(node, count) - start);
    for (unsigned i = count + 1; i > index; i--)
        set_offset(node, i, node_offset(node, i - 1) + size);
    node->header.count = put16((uint16_t)(count + 1));

    *(le64 *)at = put64(entry.key);
    if (!node_is_leaf(node))
        *node_child_slot(node, index + 1) = *right;
    memcpy(at + node_prefix(node), entry.value, entry.size);
}

/* Zeroes what lies between the entries and the table, so no removed name lingers in the block. */
static void shrink(struct disk_block *node, unsigned count, size_t old_end)
{
    size_t end = node_offset(node, count), old_count = node_count(node);
    memset(node->bytes + end, 0, old_end - end);
    memset(node->bytes + BODY_BYTES - old_count * sizeof(le16), 0,
           (old_count - count) * sizeof(le16));
    node->header.count = put16((uint16_t)count);
}

static struct disk_ptr right_of(const struct disk_block *node, unsigned index)
{
    return node_is_leaf(node) ? (struct disk_ptr){0} : *node_child(node, index + 1);
}

void node_take(struct disk_block *node, unsigned index, struct entry_copy *taken)
{
    if (taken) {
        struct node_entry entry = node_entry(node, index);
        taken->key = entry.key;
        taken->size = entry.size;
        taken->right = right_of(node, index);
        memcpy(taken->value, entry.value, entry.size);
    }
    unsigned count = node_count(node);
    size_t start = node_offset(node, index), next = node_offset(node, index + 1),
           end = node_offset(node, count);
    memmove(node->bytes + start, node->bytes + next, end - next);
    for (unsigned i = index + 1; i < count; i++)
        set_offset(node, i, node_offset(node, i + 1) - (next - start));
    shrink(node, count - 1, end);
}

void node_replace(struct disk_block *node, unsigned index, struct node_entry entry)
{
    struct disk_ptr right = right_of(node, index);
    node_take(node, index, NULL);
    node_put(node, index, entry, &right);
}

void node_move_tail(struct disk_block *from, unsigned index, struct disk_block *to)
{
    for (unsigned i = index; i < node_count(from); i++) {
        struct disk_ptr right = right_of(from, i);
        node_put(to, node_count(to), node_entry(from, i), &right);
    }
    shrink(from, index, node_offset(from, node_count(from)));
}

void node_shift_left(struct disk_block *parent, unsigned separator, struct disk_block *left,
                     struct disk_block *right)
{
    struct entry_copy lifted;
    node_put(left, node_count(left), node_entry(parent, separator), &right->first_child);
    node_take(right, 0, &lifted);
    right->first_child = lifted.right;
    node_replace(parent, separator, entry_view(&lifted));
}

unsigned node_byte_median(const struct disk_block *node)
{
    unsigned index = 0;
    while (node_offset(node, index + 1) + (index + 1) * sizeof(le16) <= node_used(node) / 2)
        index++;
    return index;
}
