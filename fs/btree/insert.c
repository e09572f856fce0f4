/* Insertion: one pass from the top, which splits each full node before entering it. */
#include "btree/node.h"

/* An inner node may be handed any entry by a split below it. */
static bool lacks_room(const struct disk_block *node, size_t size)
{
    return node_used(node) + node_cost(node, node_is_leaf(node) ? size : MAX_VALUE) >
           node_limit(node);
}

static bool is_full(const struct btree *tree, const struct disk_block *node, size_t size)
{
    return (tree_cap(tree) && node_count(node) >= tree_cap(tree)) || lacks_room(node, size);
}

int node_split_child(const struct btree *tree, struct disk_block *parent, unsigned index,
                     struct disk_block *child)
{
    struct disk_ptr right_ptr;
    struct disk_block *right;
    TRY(node_create(tree, child->header.level, &right_ptr, &right));

    unsigned middle =
        lacks_room(child, MAX_VALUE) ? node_byte_median(child) : node_count(child) / 2;
    struct entry_copy median;
    node_move_tail(child, middle + 1, right);
    node_take(child, middle, &median);
    right->first_child = median.right;
    node_put(parent, index, entry_view(&median), &right_ptr);
    return 0;
}

int node_split_root(const struct btree *tree, struct disk_block **root)
{
    struct disk_block *old = *root;
    struct disk_ptr old_ptr = *tree->root;
    TRY(node_create(tree, old->header.level + 1U, tree->root, root));
    (*root)->first_child = old_ptr;
    return node_split_child(tree, *root, 0, old);
}

int btree_insert(const struct btree *tree, struct node_entry entry)
{
    struct disk_block *node;
    TRY(ptr_is_null(tree->root) ? node_create(tree, 0, tree->root, &node)
                                : node_edit_root(tree, &node));
    if (is_full(tree, node, entry.size))
        TRY(node_split_root(tree, &node));

    for (;;) {
        unsigned index;
        if (node_search(node, entry.key, &index))
            return -EEXIST;
        if (node_is_leaf(node)) {
            node_put(node, index, entry, NULL);
            return 0;
        }
        struct disk_block *child;
        TRY(node_edit_child(tree, node, index, &child));
        if (is_full(tree, child, entry.size))
            TRY(node_split_child(tree, node, index,
                                 child)); /* then choose again between its halves */
        else
            node = child;
    }
}

int btree_update(const struct btree *tree, struct node_entry entry)
{
    struct disk_block *node;
    TRY(node_edit_root(tree, &node));
    unsigned index;
    bool is_root = true;
    for (; !node_search(node, entry.key, &index); is_root = false) {
        if (node_is_leaf(node))
            return -ENOENT;
        TRY(node_edit_child(tree, node, index, &node));
    }
    size_t used = node_used(node) - node_entry(node, index).size + entry.size;
    if (used <= node_limit(node) &&
        (is_root || used >= NODE_MIN_BYTES || used >= node_used(node))) {
        node_replace(node, index, entry);
        return 0;
    }
    TRY(btree_remove(tree, entry.key));
    return btree_insert(tree, entry);
}
