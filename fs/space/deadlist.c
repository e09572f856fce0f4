#include "space/deadlist.h"

/* Few enough that the nodes which one step copies fit in what is left of the reserve. */
#define PRUNE_BATCH 16U
#define MEASURE_BATCH 16384U

int deadlist_append(struct store *store, uint64_t addr, uint32_t units, uint64_t birth)
{
    struct btree tree = deadlist_tree(store);
    const struct disk_dead dead = {put64(addr), put64(birth), put32(units)};
    TRY(btree_insert(&tree,
                     (struct node_entry){get64(store->roots.dead_next), &dead, sizeof dead}));
    add64(&store->roots.dead_next, 1);
    return 0;
}

int deadlist_record(struct store *store)
{
    const uint64_t shared = get64(store->roots.shared_generation);
    /* Inserting retires nodes of the list itself, so the array may grow and move. */
    for (size_t i = 0; shared && store->mode != STORE_REPAIR && i < store->txn.retired.count; i++) {
        struct retired *gone = &store->txn.retired.items[i];
        if (!gone->shareable || gone->birth > shared)
            continue;
        gone->kept = true;
        TRY(deadlist_append(store, gone->addr, gone->units, gone->birth));
    }
    return 0;
}

int deadlist_prune(struct store *store, le64 *next, uint64_t end, uint64_t generation,
                   bool drop_all)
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
        if (unheld || drop_all)
            TRY(btree_remove(&tree, entry.key));
        *next = put64(entry.key + 1);
    }
    return 0;
}

int deadlist_holder(struct store *store, uint64_t key, uint64_t *generation)
{
    struct btree tree = snapshot_tree(store);
    struct btree_cursor cursor;
    struct node_entry entry;
    int err = btree_seek(&cursor, &tree, 0);
    while (!err && (err = btree_next(&cursor, &entry)) == 0) {
        const struct disk_snapshot *snapshot = entry.value;
        if (get64(snapshot->dead_start) <= key)
            *generation = get64(snapshot->generation);
    }
    return err == -ENOENT ? 0 : err;
}

static int measure_batch(struct store *store, uint64_t *from, uint64_t end, uint64_t generation,
                         uint64_t *bytes)
{
    struct btree tree = deadlist_tree(store);
    struct btree_cursor cursor;
    TRY(btree_seek(&cursor, &tree, *from));
    for (unsigned i = 0; i < MEASURE_BATCH; i++) {
        struct node_entry entry;
        TRY(btree_next(&cursor, &entry));
        if (entry.key >= end)
            return -ENOENT;
        const struct disk_dead *dead = entry.value;
        if (get64(dead->birth) > generation)
            *bytes += get32(dead->units) * UNIT_BYTES;
        *from = entry.key + 1;
    }
    return 0;
}

int deadlist_measure(struct store *store, uint64_t from, uint64_t end, uint64_t generation,
                     uint64_t *bytes)
{
    int err = 0;
    for (*bytes = 0; !err;) {
        store_lock_shared(store);
        err = measure_batch(store, &from, end, generation, bytes);
        store_unlock_shared(store);
    }
    return err == -ENOENT ? 0 : err;
}
