/*
 * A ring of batches. One thread fills them; workers prepare several at once, and apply them one at
 * a time in the order of filling. So the result does not depend on the number of workers.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define PIPELINE_MAX_WORKERS 64U
#define PIPELINE_SLOTS(workers) ((workers) + 4U)

struct pipeline_worker {
    struct pipeline *pipeline;
    pthread_t thread;
};

struct pipeline {
    /* Set these before starting, and zero the rest. Batches and workers are known by index. */
    int (*prepare)(void *context, unsigned slot, unsigned worker);
    int (*apply)(void *context, unsigned slot);
    void *context;

    pthread_mutex_t lock;
    pthread_cond_t has_work, has_room;
    struct pipeline_worker workers[PIPELINE_MAX_WORKERS];
    unsigned worker_count, slots;
    uint64_t filled, claimed, applied; /* counts of batches, each at most the one before */
    bool prepared[PIPELINE_SLOTS(PIPELINE_MAX_WORKERS)];
    bool applying, closing;
    int failure;
};

/* A good number of workers for this machine. */
unsigned pipeline_cores(void);

/* The caller then fills slot 0. Call pipeline_stop also if this fails. */
int pipeline_start(struct pipeline *pipeline, unsigned workers);

/* Hands over the batch being filled, and waits for a free `slot`. Returns any worker's error. */
int pipeline_submit(struct pipeline *pipeline, unsigned *slot);

/* Waits until all that was submitted is applied, or has failed. */
int pipeline_stop(struct pipeline *pipeline);
