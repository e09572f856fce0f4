/* Runs operations, and keeps what they leave uncommitted within the cache. */
#include "core/op.h"

#include "base/size.h"
#include "space/release.h"

#include <time.h>

/* Overwritten data takes space twice until the next commit. */
#define URGENT_DEFERRED_UNITS (256 * MIB / UNIT_BYTES)

/* Other threads can take the space that a commit frees before the one that waited for it does. */
#define MAX_ATTEMPTS 64U
#define PATIENT_ATTEMPTS 3U
#define MAX_ROOMS_MADE 8U

struct disk_time op_time(const struct volume *volume)
{
    struct timespec now = volume->frozen_time;
    if (!volume->clock_frozen)
        clock_gettime(CLOCK_REALTIME, &now);
    return time_to_disk(now);
}

static int wait_for_commit(struct volume *volume)
{
    return volume->store.mode == STORE_WRITE ? store_commit(&volume->store)
                                             : store_spill(&volume->store);
}

static bool find_space(struct op *op, bool commit_may_help)
{
    struct volume *volume = op->volume;
    if (volume->store.mode != STORE_WRITE || op->attempts >= MAX_ATTEMPTS)
        return false;
    /* While others change things, a commit always has something to free. */
    const bool made_room = (!commit_may_help || op->attempts >= PATIENT_ATTEMPTS) && !op->upkeep &&
                           op->rooms_made++ < MAX_ROOMS_MADE && volume->hooks->make_room(volume);
    if (!commit_may_help && !made_room)
        return false;
    return wait_for_commit(volume) == 0;
}

/* Returns true if the operation should run again. */
static bool finish(struct op *op)
{
    struct volume *volume = op->volume;
    struct store *store = &volume->store;
    op->result = txn_end(store, op->result ? op->result : release_retired(store));

    const struct cache *cache = &store->cache;
    size_t waiting =
        cache->dirty + (store->mode == STORE_WRITE
                            ? store->space.deferred.capacity * sizeof(struct range) / PAGE_BYTES
                            : 0);
    bool overfull = waiting + cache->writing > cache->capacity * 3 / 4;
    bool urgent =
        waiting > cache->capacity / 4 || store->space.deferred_units > URGENT_DEFERRED_UNITS;
    bool changed = store->changed;
    bool may_get_space = op->attempts == 1 || store->space.deferred_units > 0 || cache->writing > 0;
    store_unlock(store);

    if (op->result == -ENOSPC)
        return find_space(op, may_get_space);
    if (changed)
        volume->hooks->changed(volume, op->upkeep, urgent);
    /* Any other failure sticks, and the next sync reports it. */
    if (changed && overfull && wait_for_commit(volume) == -ENOSPC && store->packing)
        op->result = -ENOSPC;
    return false;
}

bool op_attempt(struct op *op)
{
    struct store *store = &op->volume->store;
    if (op->attempts > 0 && !finish(op))
        return false;
    op->attempts++;
    store_lock(store);
    op->result = txn_begin(store, op->reserve);
    if (op->result)
        store_unlock(store);
    return op->result == 0;
}
