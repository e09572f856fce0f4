/*
 * Entries that come in the order of their keys would leave every node half empty, since nothing
 * more goes to the left half of a split. So before the last node of a level is split again, its
 * left neighbour is filled from it.
 */
#include "btree/node.h"

static bool is_full(const struct btree *tree, const struct disk_block *node, size_t size)
{
    return node_used(node) + node_cost(node, size) > node_limit(node) ||
           (tree_cap(tree) && node_count(node) >= tree_cap(tree));
}

/* True if all three nodes stay within their bounds. */
static bool can_shift(const struct btree *tree, const struct disk_block *parent,
                      const struct disk_block *left, const struct disk_block *last)
{
    const size_t down = node_entry(parent, node_count(parent) - 1).size;
    const size_t up = node_entry(last, 0).size;
    const bool can_spare = node_used(last) - node_cost(last, up) >= NODE_MIN_BYTES ||
                           (tree_cap(tree) && node_count(last) > tree_cap(tree) / 2);
    return can_spare && !is_full(tree, left, down) &&
           node_used(parent) - down + up <= node_limit(parent);
}

static int fill_neighbour(const struct btree *tree, struct disk_block *parent, bool is_root,
                          struct disk_block *last)
{
    const unsigned separator = node_count(parent) - 1;
    struct disk_block *left;
    TRY(node_edit_child(tree, parent, separator, &left));
    /* A shorter separator must not leave the parent too empty. */
    while (can_shift(tree, parent, left, last) &&
           (is_root || node_used(parent) >= NODE_MIN_BYTES + MAX_VALUE ||
            (tree_cap(tree) && node_count(parent) >= (tree_cap(tree) - 1) / 2)))
        node_shift_left(parent, separator, left, last);
    return 0;
}

int btree_append(const struct btree *tree, struct node_entry entry)
{
    struct disk_block *node = NULL, *last;
    if (!ptr_is_null(tree->root))
        TRY(node_edit_root(tree, &node));
    for (bool is_root = true; node && !node_is_leaf(node); node = last, is_root = false) {
        TRY(node_edit_child(tree, node, node_count(node), &last));
        if (is_full(tree, last, node_is_leaf(last) ? entry.size : MAX_VALUE))
            TRY(fill_neighbour(tree, node, is_root, last));
    }
    return btree_insert(tree, entry);
}
