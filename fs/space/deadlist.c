#include "space/deadlist.h"

#include "space/snaplist.h"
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

struct holder_search {
    uint64_t key, generation;
};

static bool note_holder(void *context, struct node_entry entry)
{
    struct holder_search *search = context;
    const struct disk_snapshot *snapshot = entry.value;
    if (get64(snapshot->dead_start) <= search->key)
        search->generation = get64(snapshot->generation);
    return false;
}

int deadlist_holder(struct store *store, uint64_t key, uint64_t *generation)
{
    struct holder_search search = {.key = key};
    const int err = snaplist_search(store, &(uint64_t){0}, note_holder, &search);
    *generation = search.generation;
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
