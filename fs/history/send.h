/* Writes a snapshot, or its difference from an older one, as a stream. */
#pragma once

#include "core/state.h"
#include "history/stream.h"

struct send_request {
    const char *name;
    const char *since; /* NULL for the whole snapshot */
    struct stream_channel channel;
    struct observer observer;
};

/* Others may read the volume meanwhile, and must not change it. */
int send_snapshot(struct volume *volume, const struct send_request *request, struct error *error);
