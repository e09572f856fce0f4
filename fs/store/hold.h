/*
 * Holds: the free space that a writer must leave alone, since readers of older commits need it.
 *
 * A commit needs exactly what its free map marks. So a hold is that map, copied a group at a time
 * when a later commit first changes the group. Only the newest hold gets the copy, and hands it
 * down when it ends. What is born after a reader's commit is thus not held for it.
 *
 * Commits from before the writer started make one hold, which keeps out of the last writer's fence.
 *
 * Calls need the store's lock. Only `units` can be read without it.
 */
#pragma once

#include "store/fence.h"

#include <stdatomic.h>

/* Beyond this, the two oldest become one. That bounds the memory and the questions to the host. */
#define MAX_HOLDS 32U

struct hold {
    uint64_t first, last;   /* commits */
    uint64_t length;        /* units; none of them is longer */
    struct unit_set groups; /* the numbers of those that were copied */
    struct unit_set used;
};

struct holds {
    struct hold all[MAX_HOLDS + 1]; /* oldest first */
    _Atomic size_t count;
    size_t turn;
    struct unit_set held;   /* freed by this writer, and kept busy */
    struct fence inherited; /* not busy, but never handed out */
    uint64_t inherited_units;
    struct fence fence;     /* covers both */
    _Atomic uint64_t units; /* free in the map, and yet not to be had */
};

/* A group's bitmap as of the commit before the one under way. */
struct hold_copy {
    uint64_t group;
    uint64_t words[GROUP_WORDS];
};

/* What a commit has to remember until it is known whether the one before has readers. */
struct hold_commit {
    uint64_t sequence, length; /* of that one */
    bool has_readers;
    ARRAY(struct hold_copy) copies;
};

struct space;

/* Finds the readers that are older than the commit `super`, which the writer starts from. */
void hold_inherit(struct space *space, const struct disk_super *super);

void hold_free_all(struct holds *holds);

/* Before the map is sealed. `last` is the commit that is durable now. */
int hold_prepare(struct space *space, const struct disk_super *last, struct hold_commit *commit);

/* Once the commit is durable, and `has_readers` has been set: makes what it freed available, or
 * holds it. */
int hold_release(struct space *space, const struct hold_commit *commit, const range_array *freed);

/* Ends the holds whose readers have gone. Returns true if that made space available. */
bool hold_review(struct space *space);

/* Leaves the fence in the image, for the durable commit. */
void hold_save(struct space *space, uint64_t commit_id);

/* One past the last unit that is held, or 0. */
uint64_t hold_end(const struct holds *holds);

/* For a reader of the commit `super`: the units that older readers keep from being reused. */
uint64_t hold_estimate(struct device *device, const struct disk_super *super);
