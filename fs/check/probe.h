/* Finds which parts of an extent can still be read. */
#pragma once

#include "core/state.h"

/* Calls `bad` for each run of an extent's bytes that cannot be read, and `good` for the others. */
struct prober {
    int (*good)(void *context, size_t offset, size_t length,
                const uint8_t *bytes); /* may be NULL */
    int (*bad)(void *context, size_t offset, size_t length);
    void *context;
};

int probe_extent(struct volume *volume, const struct disk_extent *extent,
                 const struct prober *prober);
