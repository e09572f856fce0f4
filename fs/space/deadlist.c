#include "space/deadlist.h"

#include "space/snaplist.h"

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
