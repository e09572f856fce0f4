/* Prints findings and the verdict, as text or as one JSON document. */
#pragma once

#include "api/btreefs.h"
#include "base/progress.h"

enum fsck_status {
    FSCK_CLEAN = 0,
    FSCK_REPAIRED = 1,
    FSCK_DAMAGED = 4,
    FSCK_FAILED = 8,
    FSCK_USAGE = 16,
};

struct output {
    const char *image;
    bool json, data_unread;
    uint64_t printed;
    uint64_t unreachable; /* in a row; text shows the first few, and counts the rest */
    bool serious;         /* one of them was not harmless */
    struct progress progress;
};

void output_begin(struct output *output);

/* For btreefs_check, with the output as their context. */
int output_progress(void *context, const struct btreefs_progress *progress);
void output_finding(void *context, const struct btreefs_finding *finding);

/* For FSCK_FAILED it prints the library's last error instead of `result`. */
void output_end(struct output *output, enum fsck_status status,
                const struct btreefs_check_result *result);
