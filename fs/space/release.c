#include "space/release.h"

#include "format/refs.h"
#include "space/deadlist.h"
#include "space/refcount.h"

/* Ends a reference. What has no other is retired once more, to be freed. */
static int count_down(struct store *store, struct retired gone)
{
    const uint64_t end = gone.addr + gone.units;
    gone.is_block = gone.is_counted = gone.shareable = false;
    for (struct refcount part = {.end = gone.addr}; part.end < end;) {
        TRY(refcount_drop(store, (struct range){part.end, end - part.end}, &part));
        gone.addr = part.addr;
        gone.units = (uint32_t)(part.end - part.addr);
        if (part.count == 1)
            TRY(ARRAY_PUSH(&store->txn.retired, gone));
    }
    return 0;
}

int release_retired(struct store *store)
{
    /* Changing either list retires nodes of its own, so the array may grow and move. */
    for (size_t i = 0; store->mode != STORE_REPAIR && i < store->txn.retired.count; i++) {
        const struct retired gone = store->txn.retired.items[i];
        const bool dies = gone.shareable && release_is_shared(store, gone.birth);
        if (!dies && (!gone.is_counted || ptr_is_null(&store->roots.references)))
            continue;
        store->txn.retired.items[i].kept = true;
        TRY(dies ? deadlist_append(store, gone.addr, gone.units, gone.birth)
                 : count_down(store, gone));
        txn_yield(store);
    }
    return 0;
}

int release_would_free(struct store *store, const struct disk_extent *extent, bool *frees)
{
    bool shared = release_is_shared(store, get64(extent->birth));
    if (!shared)
        TRY(refcount_is_shared(store, (struct range){get64(extent->addr), extent_units(extent)},
                               &shared));
    *frees = !shared;
    return 0;
}

int release_dead(struct store *store, le64 *next, uint64_t end, uint64_t generation,
                 bool live_again)
{
    struct btree tree = deadlist_tree(store);
    struct node_entry entry;
    const int err = btree_at_or_after(&tree, get64(*next), &entry);
    TRY(err == -ENOENT ? 0 : err);
    if (err || entry.key >= end) {
        *next = put64(end);
        return 0;
    }
    *next = put64(entry.key + 1);
    const struct disk_dead *dead = entry.value;
    const bool unheld = get64(dead->birth) > generation;
    if (unheld)
        TRY(txn_discard(store, get64(dead->addr), get32(dead->units), get64(dead->birth)));
    return unheld || live_again ? btree_remove(&tree, entry.key) : 0;
}

struct release {
    struct store *store;
    uint64_t generation; /* whatever is younger goes */
};

static int discard_data(void *context, struct data_ref ref)
{
    const struct release *release = context;
    return ref.birth > release->generation
               ? txn_discard(release->store, get64(*ref.addr), ref.units, ref.birth)
               : 0;
}

static int discard_subtree(void *context, struct disk_ptr *ptr, struct block_id id)
{
    const struct release *release = context;
    struct disk_block block;
    if (get64(ptr->birth) <= release->generation)
        return 0;
    TRY(store_copy_block(release->store, ptr, id, &block));
    txn_yield(release->store);
    TRY(txn_discard_block(release->store, ptr));
    return refs_of_block(&block, &(struct ref_visitor){discard_subtree, discard_data, context});
}

int release_view(struct store *store, struct disk_view *view, uint64_t generation)
{
    struct release release = {store, generation};
    return refs_of_view(view, &(struct ref_visitor){discard_subtree, discard_data, &release});
}
