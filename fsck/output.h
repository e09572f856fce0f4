/* Prints findings and the verdict, as text or as one JSON document. */
#pragma once

#include "base/progress.h"
#include "check/check.h"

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

/* A check_options.report, with the output as its context. */
void output_finding(void *context, const struct finding *finding);

/* `cause` is for FSCK_FAILED, where `result` is not used. */
void output_end(struct output *output, enum fsck_status status, const struct check_result *result,
                const char *cause);
