/* Where a new image goes: a new file, a file that it replaces, or a block device. */
#pragma once

#include "store/staging.h"

struct target {
    struct staging staging;
    bool staged;     /* otherwise it is written in place */
    bool unfinished; /* a file that is being written in place */
    int old_fd;      /* holds the lock on what is being replaced; or -1 */
};

enum overwrite {
    OVERWRITE_NOTHING,
    OVERWRITE_WHEN_DONE, /* a file must outlive a failure; a device cannot */
    OVERWRITE_AT_ONCE,
};

/* Refuses a target that is in use, or a device smaller than `cap_bytes`, before it changes any. */
int target_open(struct target *target, const char *path, enum overwrite overwrite,
                uint64_t cap_bytes, struct device **device, struct error *error);

/* After the image's first commit. */
int target_finish(struct target *target, struct error *error);

/* Call it after every successful target_open. */
void target_close(struct target *target);
