#include "space/refcount.h"

#include "btree/visit.h"

int refcount_find(struct store *store, struct range range, struct refcount *found)
{
    struct btree tree = refcount_tree(store);
    struct node_entry entry;
    int err = btree_at_or_before(&tree, range.addr, &entry);
    if (!err && (*found = refcount_of(entry)).end > range.addr)
        return 0;
    if (!err || err == -ENOENT)
        err = btree_at_or_after(&tree, range.addr, &entry);
    const uint64_t end = range.addr + range.units;
    *found = (struct refcount){range.addr, err ? end : min_u64(end, entry.key), 1};
    if (!err && entry.key <= range.addr)
        return ERR_STRUCTURE;
    return err == -ENOENT ? 0 : err;
}

int refcount_is_shared(struct store *store, struct range range, bool *shared)
{
    struct refcount found;
    *shared = store_in_base(store, range.addr);
    if (*shared)
        return 0;
    TRY(refcount_find(store, range, &found));
    *shared = found.count > 1 || found.end < range.addr + range.units;
    return 0;
}

/* Leaves are counted in their parents, and so not read. */
static int count_children(void *context, const struct visited *at)
{
    uint64_t *nodes = context;
    if (!at->node)
        return error_is_damage(at->error) ? VISIT_SKIP : at->error;
    *nodes += (at->depth == 0) + (node_is_leaf(at->node) ? 0 : node_count(at->node) + 1U);
    return at->node->header.level > 1 ? 0 : VISIT_SKIP;
}

int refcount_measure(struct store *store)
{
    uint64_t nodes = 0;
    store_lock(store);
    const struct btree tree = refcount_tree(store);
    const int err =
        btree_visit(&tree, &(struct tree_visitor){.node = count_children, .context = &nodes});
    *tree.units = put64(min_u64(nodes * PAGE_UNITS, store->space.map.used));
    store_unlock(store);
    return err;
}

static int put(struct store *store, struct refcount run, bool key_is_there)
{
    struct btree tree = refcount_tree(store);
    const struct disk_references value = {put32((uint32_t)(run.end - run.addr)), put64(run.count)};
    const struct node_entry entry = {run.addr, &value, sizeof value};
    int err = 0;
    if (run.count >= MAX_GENERATION)
        err = ERR_STRUCTURE;
    else if (run.count > 1)
        err = key_is_there ? btree_update(&tree, entry) : btree_insert(&tree, entry);
    else if (key_is_there)
        err = btree_remove(&tree, run.addr);
    return err == -EEXIST || err == -ENOENT ? ERR_STRUCTURE : err;
}

/* Changes the count of the first units of the range, and describes them as they were. Entries are
 * never joined, so dropping a whole reference seldom has to split one. */
static int change(struct store *store, struct range range, int64_t by, struct refcount *part)
{
    struct refcount old;
    TRY(refcount_find(store, range, &old));
    *part = (struct refcount){range.addr, min_u64(old.end, range.addr + range.units), old.count};
    if (old.addr < part->addr)
        TRY(put(store, (struct refcount){old.addr, part->addr, old.count}, true));
    if (part->end < old.end)
        TRY(put(store, (struct refcount){part->end, old.end, old.count}, false));
    return put(store, (struct refcount){part->addr, part->end, old.count + (uint64_t)by},
               old.count > 1 && old.addr == part->addr);
}

int refcount_raise(struct store *store, struct range range, uint64_t more)
{
    assert(!store_is_format1(store));
    const uint64_t end = range.addr + range.units;
    for (struct refcount part = {.end = range.addr}; part.end < end;)
        TRY(change(store, (struct range){part.end, end - part.end}, (int64_t)more, &part));
    return 0;
}

int refcount_add(struct store *store, struct range range)
{
    if (store->mode == STORE_REPAIR || store_in_base(store, range.addr))
        return 0;
    TRY(space_check_used(&store->space, range.addr, range.units));
    TRY(unit_set_add(&store->shared_lately, range.addr, range.units));
    return refcount_raise(store, range, 1);
}

int refcount_drop(struct store *store, struct range range, struct refcount *dropped)
{
    return change(store, range, -1, dropped);
}
