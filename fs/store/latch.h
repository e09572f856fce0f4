/*
 * The lock between a store's readers and its one writer at a time.
 *
 * L1. Whoever has the latch works in memory only. For anything slow, such as a device call or
 *     decompression, it steps out with latch_pause.
 * L2. While a writer is out, other writers still wait, and readers see the store as it was before
 *     the writer's transaction.
 * L3. While a reader is out, anything can happen. If something has, the reader is stale when it
 *     comes back: its pointers to blocks are invalid, and it must start again. See query.h.
 *
 * A thread has one latch at a time.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct latch {
    pthread_mutex_t turnstile; /* keeps a writer that has just left from overtaking the next */
    pthread_mutex_t writer;
    pthread_rwlock_t memory;
    uint64_t version; /* counts the times that readers were shut out */
    bool writer_in, writer_out;
};

void latch_init(struct latch *latch);
void latch_destroy(struct latch *latch);

void latch_enter_reader(struct latch *latch);
void latch_enter_writer(struct latch *latch);

/* Shuts out everyone who works in memory, but does not wait for a writer that is out. */
void latch_enter_janitor(struct latch *latch);

void latch_leave(void);

/* What a thread has of a latch. */
struct latch_ticket {
    struct latch *latch; /* NULL for nothing */
    enum latch_role {
        LATCH_READER,
        LATCH_WRITER,
        LATCH_JANITOR
    } role;
    uint64_t version;
    bool stale;
};

/* Steps out of the latch that this thread has, if it has one. Pauses may nest. */
struct latch_ticket latch_pause(void);
void latch_resume(struct latch_ticket ticket);

/* True if this thread is a reader, and was overtaken during a pause. */
bool latch_is_stale(void);

/* Around a fork, so that the child finds nobody at work in memory. The child starts with a new
 * latch. */
void latch_before_fork(struct latch *latch);
void latch_after_fork(struct latch *latch, bool in_child);
