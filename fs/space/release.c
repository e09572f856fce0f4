#include "space/release.h"

#include "format/refs.h"
#include "space/deadlist.h"

/* Few enough that the nodes which one step copies fit in what is left of the reserve. */
#define PRUNE_BATCH 16U

int release_retired(struct store *store)
{
    /* Inserting retires nodes of the list itself, so the array may grow and move. */
    for (size_t i = 0; store->mode != STORE_REPAIR && i < store->txn.retired.count; i++) {
        struct retired *gone = &store->txn.retired.items[i];
        if (!gone->shareable || !release_is_shared(store, gone->birth))
            continue;
        gone->kept = true;
        TRY(deadlist_append(store, gone->addr, gone->units, gone->birth));
        txn_yield(store);
    }
    return 0;
}

int release_dead(struct store *store, le64 *next, uint64_t end, uint64_t generation,
                 bool live_again)
{
    struct btree tree = deadlist_tree(store);
    for (unsigned i = 0; i < PRUNE_BATCH; i++) {
        struct node_entry entry;
        int err = btree_at_or_after(&tree, get64(*next), &entry);
        if (err && err != -ENOENT)
            return err;
        if (err || entry.key >= end) {
            *next = put64(end);
            break;
        }
        const struct disk_dead *dead = entry.value;
        bool unheld = get64(dead->birth) > generation;
        if (unheld)
            TRY(txn_discard(store, get64(dead->addr), get32(dead->units), get64(dead->birth)));
        if (unheld || live_again)
            TRY(btree_remove(&tree, entry.key));
        *next = put64(entry.key + 1);
    }
    return 0;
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
    TRY(txn_discard(release->store, get64(ptr->addr), PAGE_UNITS, get64(ptr->birth)));
    return refs_of_block(&block, &(struct ref_visitor){discard_subtree, discard_data, context});
}

int release_view(struct store *store, struct disk_view *view, uint64_t generation)
{
    struct release release = {store, generation};
    return refs_of_view(view, &(struct ref_visitor){discard_subtree, discard_data, &release});
}
