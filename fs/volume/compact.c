#include "volume/compact.h"

#include "history/replay.h"
#include "store/base.h"
#include "volume/sprout.h"

/* The copy is made without a cap, since it takes pages that it gives back in the end. */
static int copy_into(struct volume *volume, struct volume *copy,
                     const struct replay_options *options)
{
    const uint64_t cap = get64(volume->store.super.cap);
    TRY(replay_history(volume, copy, options));
    TRY(volume_sync(copy));
    const int err = store_set_cap(&copy->store, cap);
    return err == -ENOSPC ? ERR_NO_SMALLER : err ? err : volume_sync(copy);
}

int compact_flatten(struct volume *volume, struct device *device, bool without_origin,
                    struct observer observer)
{
    const uint32_t without = without_origin ? get32(volume->store.base->record.origin.id) : 0;
    struct disk_super model = volume->store.super;
    model.cap = put64(0);
    model.incompatible = put32(get32(model.incompatible) & ~FEATURE_BRANCH);
    struct volume *copy;
    TRY(volume_format_like(device, &model, COMPACT_CACHE_BYTES, &copy));
    const int err =
        copy_into(volume, copy, &(struct replay_options){.without = without, .observer = observer});
    volume_abandon(copy);
    return err;
}

static int compact_branch(struct volume *volume, struct device *device, struct observer observer)
{
    const struct store *store = &volume->store;
    const uint32_t id = get32(store->base->record.origin.id);
    struct snapshot_record origin;
    int err = snapshot_next_record(volume, id - 1, &origin);
    if (err || origin.id != id) {
        device_close(device);
        return err && err != -ENOENT ? err : ERR_STRUCTURE;
    }
    struct volume *copy;
    TRY(sprout_volume(device, &store->super, store->device->path, store->base->path, &origin, &copy,
                      &(struct error){""}));
    err = copy_into(volume, copy, &(struct replay_options){.after = id, .observer = observer});
    volume_abandon(copy);
    return err;
}

int compact_volume(struct volume *volume, struct device *device, struct observer observer)
{
    return volume->store.base ? compact_branch(volume, device, observer)
                              : compact_flatten(volume, device, false, observer);
}
