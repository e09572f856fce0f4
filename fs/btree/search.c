#include "btree/node.h"

enum fallback {
    EXACT,
    BEFORE,
    AFTER
};

static int search(const struct btree *tree, uint64_t key, enum fallback fallback,
                  struct node_entry *entry)
{
    const struct disk_block *node;
    TRY(node_read_root(tree, &node));
    int result = -ENOENT;
    for (;;) {
        unsigned index;
        if (node_search(node, key, &index)) {
            *entry = node_entry(node, index);
            return 0;
        }
        /* Each level down has neighbours that are closer, if it has any. */
        if ((fallback == BEFORE && index > 0) || (fallback == AFTER && index < node_count(node))) {
            *entry = node_entry(node, fallback == BEFORE ? index - 1 : index);
            result = 0;
        }
        if (node_is_leaf(node))
            return result;
        TRY(node_read_child(tree, node, index, &node));
    }
}

int btree_find(const struct btree *tree, uint64_t key, struct node_entry *entry)
{
    return search(tree, key, EXACT, entry);
}

int btree_at_or_before(const struct btree *tree, uint64_t key, struct node_entry *entry)
{
    return search(tree, key, BEFORE, entry);
}

int btree_at_or_after(const struct btree *tree, uint64_t key, struct node_entry *entry)
{
    return search(tree, key, AFTER, entry);
}
