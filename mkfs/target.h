/* Where a new image goes: a new file, a file that it replaces, or a block device. */
#pragma once

#include "store/draft.h"

struct target {
    struct draft draft;
    bool drafted; /* otherwise it is written in place */
    int old_fd;   /* holds the lock on what is being replaced; or -1 */
};

/* Refuses a target that is in use, and without `force` one that holds anything. */
int target_open(struct target *target, const char *path, bool force, struct device **device,
                struct error *error);

/* After the image's first commit. */
int target_finish(struct target *target, struct error *error);

/* Call it after every successful target_open. */
void target_close(struct target *target);
