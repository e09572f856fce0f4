/*
 * Runs steps on a real volume and on the model, and aborts with the seed and the step's number as
 * soon as the two disagree:
 *
 *     struct workload *work = workload_start(&disk->device, &options);
 *     workload_run(work, 1000);
 *     workload_compare(work);
 *     workload_end(work);
 */
#pragma once

#include "tests/support/chooser.h"
#include "tests/support/memdev.h"

struct workload_options {
    uint64_t seed;
    struct mix mix;
    struct volume_settings settings;
    uint64_t cache_bytes; /* 0 for plenty */
    int tolerated;        /* an error that any step may give, if it then has no effect */
    bool keep_history;
    unsigned base_steps; /* if not 0, a new image is a branch of one that has had this many */
};

struct workload {
    struct workload_options options;
    struct device *device;
    struct volume *volume;
    struct state model;
    struct chooser chooser;
    uint64_t steps;
    uint64_t done[STEP_KINDS], refused; /* steps that succeeded, and that gave `tolerated` */
    bool in_step;                       /* the volume is at work on a step, and not on a check */

    ARRAY(uint64_t) history; /* the model's digest at the start, and after each step */
    size_t durable;          /* the last of those that a commit was reported to hold */
};

/* Formats an empty device. On an image, goes on from what it holds. */
struct workload *workload_start(struct device *device, const struct workload_options *options);

/* Returns the step's result. */
int workload_step(struct workload *work, struct step step);

void workload_run(struct workload *work, unsigned steps);

/* Compares everything, inodes that are only held included. */
void workload_compare(struct workload *work);

/* Drops the volume as a kill would, and goes on from what the image holds, which must be a state
 * that the history allows. */
void workload_restart(struct workload *work);

/* Whether `state` is one of history[first..last]. */
bool workload_was_in(const struct workload *work, const struct state *state, size_t first,
                     size_t last);

/* Drops what was not committed. */
void workload_end(struct workload *work);

/* Aborts unless `condition` holds. */
PRINTF_LIKE(3, 4)
void workload_require(const struct workload *work, bool condition, const char *format, ...);
