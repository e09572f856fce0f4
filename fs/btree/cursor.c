#include "btree/node.h"

/* Pushes the path from `node` down to where the cursor's floor is, or would be. Unless `top` is 0,
 * the keys are spread evenly up to there. */
static int descend(struct btree_cursor *cursor, const struct disk_block *node, uint64_t top)
{
    for (uint64_t low = 0, high = top;;) {
        unsigned index;
        const bool found = top ? node_search_between(node, cursor->floor, low, high, &index)
                               : node_search(node, cursor->floor, &index);
        cursor->path[cursor->depth].node = node;
        cursor->path[cursor->depth++].index = index;
        /* Once under way, everything below is above the floor. Insisting on that also keeps a
         * subtree that a damaged image links twice from being walked twice. */
        if (cursor->descend && index > 0)
            return ERR_STRUCTURE;
        if (node_is_leaf(node) || (found && !cursor->descend))
            return 0;
        low = index > 0 ? node_key(node, index - 1) : low;
        high = index < node_count(node) ? node_key(node, index) : high;
        TRY(node_read_child(cursor->tree, node, index, &node));
    }
}

int btree_seek_spread(struct btree_cursor *cursor, const struct btree *tree, uint64_t key,
                      uint64_t top)
{
    cursor->tree = tree;
    cursor->floor = key;
    cursor->depth = 0;
    cursor->descend = false;
    if (ptr_is_null(tree->root))
        return 0;
    const struct disk_block *root;
    TRY(node_read_root(tree, &root));
    return descend(cursor, root, top);
}

int btree_seek(struct btree_cursor *cursor, const struct btree *tree, uint64_t key)
{
    return btree_seek_spread(cursor, tree, key, 0);
}

int btree_next(struct btree_cursor *cursor, struct node_entry *entry)
{
    if (cursor->descend) {
        const struct disk_block *child;
        TRY(node_read_child(cursor->tree, cursor->path[cursor->depth - 1].node,
                            cursor->path[cursor->depth - 1].index, &child));
        TRY(descend(cursor, child, 0));
    }
    for (; cursor->depth > 0; cursor->depth--) {
        const struct disk_block *node = cursor->path[cursor->depth - 1].node;
        unsigned *index = &cursor->path[cursor->depth - 1].index;
        if (*index == node_count(node))
            continue;
        *entry = node_entry(node, (*index)++);
        if (entry->key < cursor->floor)
            return ERR_STRUCTURE;
        cursor->floor = entry->key + 1;
        cursor->descend = !node_is_leaf(node);
        return 0;
    }
    return -ENOENT;
}
