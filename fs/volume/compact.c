#include "volume/compact.h"

#include "history/replay.h"

/* The copy is made without a cap, since it takes pages that it gives back in the end. */
static int copy_into(struct volume *volume, struct volume *copy, struct observer observer)
{
    const uint64_t cap = get64(volume->store.super.cap);
    TRY(replay_history(volume, copy, &(struct replay_options){.observer = observer}));
    TRY(volume_sync(copy));
    const int err = store_set_cap(&copy->store, cap);
    return err == -ENOSPC ? ERR_NO_SMALLER : err ? err : volume_sync(copy);
}

int compact_volume(struct volume *volume, struct device *device, struct observer observer)
{
    struct disk_super model = volume->store.super;
    model.cap = put64(0);
    struct volume *copy;
    TRY(volume_format_like(device, &model, COMPACT_CACHE_BYTES, &copy));
    const int err = copy_into(volume, copy, observer);
    volume_abandon(copy);
    return err;
}
