/* How much of the host an image takes: trimming, reverting and the cap. */
#include "store/store.h"

#include "store/backing.h"

int store_trim(struct store *store)
{
    int err = 0;
    /* One group at a time, so that others get a turn: punching holes is slow. */
    for (uint64_t step = 0, steps = 1; step < steps && !err; step++) {
        store_lock(store);
        err = store->failure;
        if (!err)
            err = step == 0 ? space_trim_tail(&store->space)
                            : backing_punch_group(&store->space.map, step - 1);
        steps = store->space.map.groups.count + 1;
        store_unlock(store);
    }
    return err == -ENOSPC ? 0 : err;
}

void store_revert(struct store *store)
{
    /* After a failed commit it is not known which state the device holds, so both must stay. */
    struct disk_super durable;
    struct super_health health;
    struct error ignored;
    struct device *device = store->device;
    if (super_load(device, &durable, &health, &ignored) != 0 || super_may_be_hidden(health) ||
        get64(durable.sequence) != get64(store->super.sequence))
        return;
    uint64_t length = max_u64(store->opened_length, get64(durable.length) * UNIT_BYTES);
    if (device->length > length)
        device->ops->shorten(device, length);
}

int store_set_cap(struct store *store, uint64_t cap)
{
    struct space *space = &store->space;
    TRY(store_trim(store));
    store_lock(store);
    uint64_t needed = store->device->fixed ? get64(store->super.length) + POOL_PAGES * PAGE_UNITS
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
