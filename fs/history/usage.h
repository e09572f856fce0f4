/*
 * Which bytes of shared data are in use, as runs of locations; see delta_location. The slices of a
 * frame join into one run, so the memory follows the number of frames. A zeroed one is empty.
 */
#pragma once

#include "base/array.h"
#include "base/util.h"

struct usage_run {
    uint64_t start, end;
    bool joined;   /* one use ends where another starts */
    bool repeated; /* some byte is used twice */

    /* For the user, in the first run of a frame; 0 at first. */
    bool unpacked;
    uint32_t skipped;
    uint64_t frame;
};

struct usage {
    ARRAY(struct usage_run) runs;
    size_t settled; /* how many there were when they were last in order */
};

int usage_add(struct usage *usage, uint64_t start, uint64_t length);

/* Call it between adding and finding. */
void usage_settle(struct usage *usage);

/* The runs that overlap [start, end), which lie in a row. Returns how many there are. */
size_t usage_find(struct usage *usage, uint64_t start, uint64_t end, struct usage_run **first);

void usage_free(struct usage *usage);
