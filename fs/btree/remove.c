/*
 * Removal: down to a leaf, then each node on the way back is brought within its bounds. Entries
 * differ in size, so lifting one into a parent can leave that parent too full as well as too empty.
 */
#include "btree/node.h"

static bool is_overfull(const struct btree *tree, const struct disk_block *node)
{
    return node_used(node) > node_limit(node) ||
           (tree_cap(tree) && node_count(node) > tree_cap(tree));
}

/* Two neighbours, and the entry of their parent that lies between them. */
struct pair {
    struct disk_block *parent, *left, *right;
    unsigned separator;
};

static bool can_merge(const struct btree *tree, const struct pair *pair)
{
    size_t separator = node_cost(pair->left, node_entry(pair->parent, pair->separator).size);
    return node_used(pair->left) + separator + node_used(pair->right) <= node_limit(pair->left) &&
           (!tree_cap(tree) ||
            node_count(pair->left) + 1 + node_count(pair->right) <= tree_cap(tree));
}

static int merge(const struct btree *tree, const struct pair *pair)
{
    struct entry_copy separator;
    node_take(pair->parent, pair->separator, &separator);
    node_put(pair->left, node_count(pair->left), entry_view(&separator), &pair->right->first_child);
    node_move_tail(pair->right, 0, pair->left);
    return node_free(tree, &separator.right);
}

static void borrow_from_left(const struct pair *pair)
{
    struct entry_copy lifted;
    node_put(pair->right, 0, node_entry(pair->parent, pair->separator), &pair->right->first_child);
    node_take(pair->left, node_count(pair->left) - 1, &lifted);
    pair->right->first_child = lifted.right;
    node_replace(pair->parent, pair->separator, entry_view(&lifted));
}

/* Restores B1 and B2 for child `index`. A neighbour too large to merge with has enough to lend. */
static int rebalance(const struct btree *tree, struct disk_block *parent, unsigned index,
                     struct disk_block *child)
{
    if (is_overfull(tree, child))
        return node_split_child(tree, parent, index, child);
    if (!node_is_underfull(child, tree_cap(tree)))
        return 0;

    struct pair pair = {.parent = parent, .separator = index > 0 ? index - 1 : 0};
    TRY(node_edit_child(tree, parent, pair.separator, &pair.left));
    TRY(node_edit_child(tree, parent, pair.separator + 1, &pair.right));
    if (can_merge(tree, &pair))
        return merge(tree, &pair);
    while (node_is_underfull(child, tree_cap(tree))) {
        if (index > 0)
            borrow_from_left(&pair);
        else
            node_shift_left(parent, pair.separator, pair.left, pair.right);
    }
    return 0;
}

static int take_last(const struct btree *tree, struct disk_block *node, struct entry_copy *taken)
{
    unsigned count = node_count(node);
    if (node_is_leaf(node)) {
        node_take(node, count - 1, taken);
        return 0;
    }
    struct disk_block *child;
    TRY(node_edit_child(tree, node, count, &child));
    TRY(take_last(tree, child, taken));
    return rebalance(tree, node, count, child);
}

static int remove_below(const struct btree *tree, struct disk_block *node, uint64_t key)
{
    unsigned index;
    bool found = node_search(node, key, &index);
    if (node_is_leaf(node)) {
        if (!found)
            return -ENOENT;
        node_take(node, index, NULL);
        return 0;
    }
    struct disk_block *child;
    TRY(node_edit_child(tree, node, index, &child));
    if (found) {
        struct entry_copy predecessor;
        TRY(take_last(tree, child, &predecessor));
        node_replace(node, index, entry_view(&predecessor));
    } else {
        TRY(remove_below(tree, child, key));
    }
    return rebalance(tree, node, index, child);
}

int btree_remove(const struct btree *tree, uint64_t key)
{
    struct disk_block *root;
    TRY(node_edit_root(tree, &root));
    TRY(remove_below(tree, root, key));
    if (is_overfull(tree, root))
        return node_split_root(tree, &root);
    if (node_count(root) > 0)
        return 0;
    struct disk_ptr empty = *tree->root;
    *tree->root = node_is_leaf(root) ? (struct disk_ptr){0} : root->first_child;
    return node_free(tree, &empty);
}
