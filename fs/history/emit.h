/* Writes the records that turn one view into another. Needs the lock, or a store without other
 * users. */
#pragma once

#include "base/observer.h"
#include "history/cargo.h"

struct emitter {
    struct parcel_writer writer;
    struct cargo cargo; /* surveyed */
    bool keeps_keys;    /* the other side has this image's hash key; see RECORD_NAMES */
    struct observer observer;
    struct observer_progress progress;
};

/* Leaves the last parcel unshipped. */
int emit_changes(struct emitter *emitter, const struct disk_view *old, const struct disk_view *new);
