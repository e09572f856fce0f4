#include "space/deadlist.h"

#include "store/query.h"

#define MEASURE_BATCH 4096U

int deadlist_append(struct store *store, uint64_t addr, uint32_t units, uint64_t birth)
{
    struct btree tree = deadlist_tree(store);
    const struct disk_dead dead = {put64(addr), put64(birth), put32(units)};
    TRY(btree_insert(&tree,
                     (struct node_entry){get64(store->roots.dead_next), &dead, sizeof dead}));
    add64(&store->roots.dead_next, 1);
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
    struct query query = {0};
    for (*bytes = 0; !query.result;)
        for (query = (struct query){.store = store}; query_attempt(&query);) {
            query.result = measure_batch(store, &from, end, generation, bytes);
            query_note_progress(&query, from);
        }
    return query.result == -ENOENT ? 0 : query.result;
}
