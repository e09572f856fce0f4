#include "store/query.h"

/* After this many, a query takes the writer's place, where nothing can overtake it. */
#define MAX_RESTARTS 32U

/* A read that failed is more likely to have met damage than reused space, and may be very slow. */
#define RESTARTS_PER_FAILURE (MAX_RESTARTS / 2)

static _Thread_local bool read_failed;

void query_note_read(int err)
{
    read_failed = err != 0;
}

static void leave_as_reader(struct store *store)
{
    const bool overfull = cache_needs_trim(&store->cache);
    latch_leave();
    if (overfull) {
        latch_enter_janitor(&store->latch);
        cache_trim(&store->cache);
        latch_leave();
    }
}

bool query_attempt(struct query *query)
{
    struct store *store = query->store;
    if (query->started) {
        if (query->exclusive)
            store_unlock(store);
        else
            leave_as_reader(store);
        if (query->result != ERR_RESTART)
            return false;
        query->restarts += read_failed ? RESTARTS_PER_FAILURE : 1;
    }
    query->started = true;
    query->exclusive = query->restarts >= MAX_RESTARTS;
    if (query->exclusive)
        store_lock(store);
    else
        latch_enter_reader(&store->latch);
    return true;
}
