#include "btree/visit.h"

/* The keys allowed, both inclusive. */
struct bounds {
    uint64_t low, high;
};

static int visit(const struct btree *tree, const struct tree_visitor *visitor, struct visited at,
                 unsigned level, struct bounds bounds)
{
    int verdict = visitor->before ? visitor->before(visitor->context, at.ptr) : 0;
    if (verdict)
        return verdict < 0 ? verdict : 0;
    struct disk_block node;
    at.error = store_copy_block(tree->store, at.ptr,
                                (struct block_id){tree->type, tree->owner, level}, &node);
    if (!at.error &&
        (node_key(&node, 0) < bounds.low || node_key(&node, node_count(&node) - 1) > bounds.high))
        at.error = ERR_STRUCTURE;
    at.node = at.error ? NULL : &node;
    verdict = visitor->node(visitor->context, &at);
    if (verdict || at.error)
        return verdict < 0 ? verdict : 0;

    const unsigned count = node_count(&node);
    for (unsigned i = 0; i <= count; i++) {
        if (!node_is_leaf(&node)) {
            struct bounds below = {i > 0 ? node_key(&node, i - 1) + 1 : bounds.low,
                                   i < count ? node_key(&node, i) - 1 : bounds.high};
            if (i < count && node_key(&node, i) == 0)
                below = (struct bounds){1, 0};
            struct visited child = {.ptr = node_child(&node, i), .depth = at.depth + 1, .index = i};
            TRY(visit(tree, visitor, child, node.header.level - 1U, below));
        }
        if (i < count && visitor->entry)
            TRY(visitor->entry(visitor->context, &at, i));
    }
    if (visitor->leave)
        visitor->leave(visitor->context, &at);
    return 0;
}

int btree_visit(const struct btree *tree, const struct tree_visitor *visitor)
{
    return ptr_is_null(tree->root) ? 0
                                   : visit(tree, visitor, (struct visited){.ptr = tree->root},
                                           ANY_LEVEL, (struct bounds){0, UINT64_MAX});
}
