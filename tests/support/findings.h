/* Runs the checker on an image in memory, and keeps what it reports. */
#pragma once

#include "check/check.h"
#include "tests/support/memdev.h"

struct findings {
    ARRAY(struct finding) all; /* with paths and sources of their own; `snapshot` is "" or NULL */
    struct check_result result;
};

struct findings findings_of_check(struct memdev *disk);
struct findings findings_of_repair(struct memdev *disk);

/* The first of this kind, for this inode unless that is 0; or NULL. */
const struct finding *findings_find(const struct findings *findings, enum finding_kind kind,
                                    uint32_t inode);

void findings_free(struct findings *findings);

/* Prints the problems, if there are any. */
bool checks_clean(struct memdev *disk);
