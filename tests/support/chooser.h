/*
 * Chooses random steps that suit a state: most succeed, and some are meant to be refused. The tree
 * grows to `inodes` and is then mostly removed, again and again, so nodes both split and merge.
 */
#pragma once

#include "tests/support/model.h"

/* How often each group of steps comes, relative to the others. */
struct mix {
    unsigned names, contents, attributes, pins, commits, snapshots, shares, imports;
    unsigned inodes;
    unsigned write_bytes; /* the largest write, up to MAX_STEP_BYTES; files get a few times that */
};

struct chooser {
    struct mix mix;
    uint64_t random;
    bool shrinking;
    uint8_t bytes[MAX_STEP_BYTES]; /* of the last step */
};

struct step chooser_next(struct chooser *chooser, const struct state *state);
