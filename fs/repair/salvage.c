#include "repair/salvage.h"

#include <stdlib.h>

struct gathering {
    struct salvaged *salvaged;
    struct key_range run; /* of keys since the last lost node; empty if `first` is above `last` */
    bool after_loss;
};

static int keep_entries(struct salvaged *salvaged, const struct disk_block *node, bool certain)
{
    for (unsigned i = 0; i < node_count(node); i++) {
        struct node_entry entry = node_entry(node, i);
        TRY(ARRAY_RESERVE(&salvaged->bytes, entry.size));
        TRY(ARRAY_PUSH(&salvaged->entries, (struct salvaged_entry){entry.key, salvaged->bytes.count,
                                                                   entry.size, certain}));
        memcpy(salvaged->bytes.items + salvaged->bytes.count, entry.value, entry.size);
        salvaged->bytes.count += entry.size;
    }
    return 0;
}

static int account_for(struct salvaged *salvaged, struct key_range range)
{
    return range.first <= range.last ? ARRAY_PUSH(&salvaged->known, range) : 0;
}

static int on_node(void *context, const struct visited *at)
{
    struct gathering *gathering = context;
    if (!at->error)
        return keep_entries(gathering->salvaged, at->node, true);
    TRY(error_is_damage(at->error) ? account_for(gathering->salvaged, gathering->run) : at->error);
    gathering->salvaged->incomplete = gathering->after_loss = true;
    gathering->run = (struct key_range){1, 0};
    return 0;
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    struct gathering *gathering = context;
    gathering->run.last = node_key(at->node, index);
    if (gathering->after_loss)
        gathering->run.first = gathering->run.last;
    gathering->after_loss = false;
    return 0;
}

static int gather_tree(const struct btree *tree, struct salvaged *salvaged)
{
    struct gathering gathering = {.salvaged = salvaged};
    salvaged->incomplete = false;
    TRY(btree_visit(
        tree, &(struct tree_visitor){.node = on_node, .entry = on_entry, .context = &gathering}));
    return gathering.after_loss
               ? 0
               : account_for(salvaged, (struct key_range){gathering.run.first, UINT64_MAX});
}

static int gather_stray(struct repair *repair, const struct stray *stray, struct salvaged *salvaged)
{
    struct disk_block node;
    const int err = store_copy_block(repair->store, &stray->ptr, stray->id, &node);
    if (err)
        return error_is_damage(err) ? 0 : err;
    if (stray->certain && node_is_leaf(&node))
        TRY(account_for(salvaged, (struct key_range){node_key(&node, 0),
                                                     node_key(&node, node_count(&node) - 1)}));
    return keep_entries(salvaged, &node, stray->certain);
}

static int by_first(const void *a, const void *b)
{
    return compare_u64(((const struct key_range *)a)->first, ((const struct key_range *)b)->first);
}

static void join_ranges(struct salvaged *salvaged)
{
    ARRAY_SORT(&salvaged->known, by_first);
    struct key_range *ranges = salvaged->known.items;
    size_t kept = 0;
    for (size_t i = 0; i < salvaged->known.count; i++)
        if (kept > 0 && ranges[i].first <= ranges[kept - 1].last)
            ranges[kept - 1].last = max_u64(ranges[kept - 1].last, ranges[i].last);
        else
            ranges[kept++] = ranges[i];
    salvaged->known.count = kept;
}

/* Of entries with one key, the one salvaged first stays first. */
static int by_key(const void *left, const void *right)
{
    const struct salvaged_entry *a = left, *b = right;
    return a->key != b->key ? compare_u64(a->key, b->key) : compare_u64(a->offset, b->offset);
}

int salvage_reachable(const struct btree *tree, struct salvaged *salvaged)
{
    TRY(gather_tree(tree, salvaged));
    ARRAY_SORT(&salvaged->entries, by_key);
    return 0;
}

int salvage_entries(struct repair *repair, const struct btree *tree, struct salvaged *salvaged)
{
    /* A revived inode has no root, and only strays to go on. */
    salvaged->incomplete = true;
    if (!ptr_is_null(tree->root))
        TRY(gather_tree(tree, salvaged));
    for (const struct stray *stray = strays_first(repair, tree->type, tree->owner);
         stray && salvaged->incomplete; stray = strays_next(repair, stray))
        TRY(gather_stray(repair, stray, salvaged));
    ARRAY_SORT(&salvaged->entries, by_key);
    join_ranges(salvaged);
    return 0;
}

static int within(const void *key, const void *item)
{
    const struct key_range *range = item;
    return (*(const uint64_t *)key > range->last) - (*(const uint64_t *)key < range->first);
}

bool salvage_accounts_for(const struct salvaged *salvaged, uint64_t key)
{
    return salvaged->known.count > 0 && bsearch(&key, salvaged->known.items, salvaged->known.count,
                                                sizeof *salvaged->known.items, within);
}

int salvage_account_too(struct salvaged *salvaged, const struct salvaged *other)
{
    for (size_t i = 0; i < other->known.count; i++)
        TRY(account_for(salvaged, other->known.items[i]));
    join_ranges(salvaged);
    return 0;
}

void salvage_free(struct salvaged *salvaged)
{
    ARRAY_FREE(&salvaged->entries);
    ARRAY_FREE(&salvaged->bytes);
    ARRAY_FREE(&salvaged->known);
}
