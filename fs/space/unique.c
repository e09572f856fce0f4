#include "space/unique.h"

#include "space/deadlist.h"
#include "space/refcount.h"
#include "store/query.h"

#define ENTRIES_PER_QUERY 4096U

/* From this address on, so many more of the entries refer to each unit. */
struct edge {
    uint64_t addr;
    int64_t more;
};

struct measuring {
    struct store *store;
    uint64_t next, end, generation;
    uint64_t units;
    ARRAY(struct edge) edges; /* of the entries that are shared */
};

static int add_entry(struct measuring *measuring, struct range range)
{
    bool shared;
    TRY(refcount_is_shared(measuring->store, range, &shared));
    if (!shared) {
        measuring->units += range.units;
        return 0;
    }
    TRY(ARRAY_RESERVE(&measuring->edges, 2));
    struct edge *next = measuring->edges.items + measuring->edges.count;
    /* The slices of a frame mostly die together. */
    if (measuring->edges.count > 0 && next[-2].addr == range.addr &&
        next[-1].addr == range.addr + range.units) {
        next[-2].more++;
        next[-1].more--;
        return 0;
    }
    next[0] = (struct edge){range.addr, 1};
    next[1] = (struct edge){range.addr + range.units, -1};
    measuring->edges.count += 2;
    return 0;
}

/* Returns -ENOENT at the end. */
static int add_entries(struct measuring *measuring)
{
    struct btree tree = deadlist_tree(measuring->store);
    struct btree_cursor cursor;
    TRY(btree_seek(&cursor, &tree, measuring->next));
    for (unsigned i = 0; i < ENTRIES_PER_QUERY; i++) {
        struct node_entry entry;
        TRY(btree_next(&cursor, &entry));
        if (entry.key >= measuring->end)
            return -ENOENT;
        const struct disk_dead dead = *(const struct disk_dead *)entry.value;
        if (get64(dead.birth) > measuring->generation)
            TRY(add_entry(measuring, (struct range){get64(dead.addr), get32(dead.units)}));
        measuring->next = entry.key + 1;
    }
    return 0;
}

/* For units to each of which that many of the entries refer. */
static int add_shared(struct measuring *measuring, uint64_t addr, uint64_t end, uint64_t entries)
{
    while (addr < end) {
        struct refcount run = {0};
        struct query query = {.store = measuring->store};
        while (query_attempt(&query))
            query.result = refcount_find(query.store, (struct range){addr, end - addr}, &run);
        TRY(query.result);
        run.end = min_u64(run.end, end);
        measuring->units += run.count <= entries ? run.end - addr : 0;
        addr = run.end;
    }
    return 0;
}

static int by_address(const void *a, const void *b)
{
    return compare_u64(((const struct edge *)a)->addr, ((const struct edge *)b)->addr);
}

static int measure(struct measuring *measuring)
{
    struct query query = {0};
    while (!query.result)
        for (query = (struct query){.store = measuring->store}; query_attempt(&query);) {
            query.result = add_entries(measuring);
            query_note_progress(&query, measuring->next);
        }
    TRY(query.result == -ENOENT ? 0 : query.result);

    ARRAY_SORT(&measuring->edges, by_address);
    const struct edge *edges = measuring->edges.items;
    int64_t entries = 0;
    for (size_t i = 0; i + 1 < measuring->edges.count; i++)
        if ((entries += edges[i].more) > 0)
            TRY(add_shared(measuring, edges[i].addr, edges[i + 1].addr, (uint64_t)entries));
    return 0;
}

int unique_measure(struct store *store, uint64_t from, uint64_t end, uint64_t generation,
                   uint64_t *bytes)
{
    struct measuring measuring = {
        .store = store, .next = from, .end = end, .generation = generation};
    const int err = measure(&measuring);
    ARRAY_FREE(&measuring.edges);
    *bytes = measuring.units * UNIT_BYTES;
    return err;
}
