/* How much of the host an image takes: trimming, reverting and the cap. */
#include "store/store.h"

#include "store/backing.h"

/* The host holds its own locks on the file while it frees blocks, so it gets a group at a time. */
static int trim_step(struct store *store, uint64_t *group, bool *done)
{
    struct freemap *map = &store->space.map;
    bool cut = false;
    if (*group == 0)
        TRY(backing_cut_tail(map, &cut));
    while (!cut && *group < map->groups.count && !map->groups.items[*group].trimmable)
        ++*group;
    *done = !cut && *group == map->groups.count;
    return cut || *done ? 0 : backing_punch_group(map, (*group)++);
}

uint64_t store_held_units(struct store *store)
{
    if (store->mode == STORE_READ)
        return hold_estimate(store->device, &store->super);
    if (store->holds.count == 0)
        return 0;
    store_lock(store);
    if (!store->failure && hold_review(&store->space))
        hold_save(&store->space, store->commit_id);
    store_unlock(store);
    return store->holds.units;
}

static int trim(struct store *store, bool keep_reserve)
{
    store_held_units(store); /* some readers may have gone */
    store_lock(store);
    int err = store->failure ? store->failure : space_lower_pool(&store->space, keep_reserve);
    store_unlock(store);
    if (!err)
        err = store_between_commits(store, spare_settle);
    uint64_t group = 0;
    for (bool done = false; !done && !err;) {
        store_lock(store);
        err = store->failure ? store->failure : trim_step(store, &group, &done);
        store_unlock(store);
    }
    return err == -ENOSPC ? 0 : err;
}

int store_trim(struct store *store)
{
    return trim(store, true);
}

int store_trim_reserve(struct store *store)
{
    return trim(store, false);
}

void store_revert(struct store *store)
{
    /* After a failed commit it is not known which state the device holds, so both must stay.
     * The host may even show a superblock that it will never write. */
    struct disk_super durable;
    struct super_health health;
    struct error ignored;
    struct device *device = store->device;
    if (super_load(device, &durable, &health, &ignored) != 0 || super_may_be_hidden(health) ||
        get64(durable.sequence) != get64(store->super.sequence) ||
        get64(durable.sum) != store->commit_id)
        return;
    uint64_t length = max_u64(store->opened_length, get64(durable.length) * UNIT_BYTES);
    length = max_u64(length, round_up(hold_end(&store->holds), SEGMENT_UNITS) * UNIT_BYTES);
    length = max_u64(length, (store->spare.place.addr + PAGE_UNITS) * UNIT_BYTES);
    if (device->length > length)
        device_shorten(device, length);
}

int store_set_cap(struct store *store, uint64_t cap)
{
    struct space *space = &store->space;
    TRY(store_trim(store));
    store_lock(store);
    uint64_t needed = store->device->fixed ? get64(store->super.length) + POOL_PAGES * PAGE_UNITS +
                                                 space_extra_reserve(space)
                                           : store->device->length / UNIT_BYTES;
    bool fits = cap == 0 || cap >= needed;
    if (fits) {
        store->super.cap = put64(cap);
        space_set_cap(space, cap);
        store->changed = true;
    }
    store_unlock(store);
    return fits ? 0 : -ENOSPC;
}
