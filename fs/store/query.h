/*
 * Queries: how a store is read while others may change it.
 *
 *     struct query query = {.store = store};
 *     while (query_attempt(&query))
 *         query.result = look(store, ...);
 *     return query.result;
 *
 * An attempt sees whole transactions only. If it has to wait for the device and is overtaken
 * meanwhile, the block that it waited for stays in the cache, the read returns ERR_RESTART, and the
 * query makes another attempt. So the code inside must pass that error on, and be safe to repeat.
 *
 * Reading file data never needs a restart unless it fails, since its checksum vouches for it. But
 * it can leave the reader stale, so it must come last in an attempt.
 */
#pragma once

#include "store/store.h"

#define ERR_RESTART (-ERESTART)

struct query {
    struct store *store;
    int result;
    unsigned restarts;
    uint64_t position;
    bool started, exclusive;
};

bool query_attempt(struct query *query);

/* For a query that keeps what it has done so far: while `position` moves, restarts do not count. */
static inline void query_note_progress(struct query *query, uint64_t position)
{
    if (position != query->position)
        query->restarts = 0;
    query->position = position;
}

void query_note_read(int err);

/* For a stale reader, whose read gave `err`. */
static inline int query_restart(int err)
{
    query_note_read(err);
    return ERR_RESTART;
}
