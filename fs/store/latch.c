#include "store/latch.h"

#include "base/blocking.h"

#include <assert.h>

static _Thread_local struct latch_ticket mine;

void latch_init(struct latch *latch)
{
    pthread_mutex_init(&latch->turnstile, NULL);
    pthread_mutex_init(&latch->writer, NULL);
    /* By default a stream of readers would keep a writer out for ever. */
    pthread_rwlockattr_t kind;
    pthread_rwlockattr_init(&kind);
    pthread_rwlockattr_setkind_np(&kind, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&latch->memory, &kind);
    pthread_rwlockattr_destroy(&kind);
}

void latch_destroy(struct latch *latch)
{
    pthread_rwlock_destroy(&latch->memory);
    pthread_mutex_destroy(&latch->writer);
    pthread_mutex_destroy(&latch->turnstile);
}

static void step_in(struct latch *latch, enum latch_role role)
{
    assert(!mine.latch);
    if (role == LATCH_READER) {
        pthread_rwlock_rdlock(&latch->memory);
    } else {
        pthread_rwlock_wrlock(&latch->memory);
        latch->version++;
    }
    if (role == LATCH_WRITER) {
        latch->writer_in = true;
        latch->writer_out = false;
    }
    mine = (struct latch_ticket){latch, role, latch->version, false};
}

static struct latch_ticket step_out(bool coming_back)
{
    const struct latch_ticket ticket = mine;
    mine = (struct latch_ticket){0};
    if (ticket.role == LATCH_WRITER) {
        ticket.latch->writer_in = false;
        ticket.latch->writer_out = coming_back;
    }
    pthread_rwlock_unlock(&ticket.latch->memory);
    return ticket;
}

void latch_enter_reader(struct latch *latch)
{
    step_in(latch, LATCH_READER);
}

void latch_enter_writer(struct latch *latch)
{
    blocking_lock(&latch->turnstile);
    blocking_lock(&latch->writer);
    pthread_mutex_unlock(&latch->turnstile);
    step_in(latch, LATCH_WRITER);
}

void latch_enter_janitor(struct latch *latch)
{
    step_in(latch, LATCH_JANITOR);
}

void latch_leave(void)
{
    const struct latch_ticket ticket = step_out(false);
    if (ticket.role == LATCH_WRITER)
        pthread_mutex_unlock(&ticket.latch->writer);
}

struct latch_ticket latch_pause(void)
{
    return mine.latch ? step_out(true) : mine;
}

void latch_resume(struct latch_ticket ticket)
{
    if (!ticket.latch)
        return;
    step_in(ticket.latch, ticket.role);
    mine.stale = ticket.role == LATCH_READER && (ticket.stale || mine.version != ticket.version);
}

bool latch_is_stale(void)
{
    return mine.stale;
}

void latch_before_fork(struct latch *latch)
{
    pthread_rwlock_wrlock(&latch->memory);
}

void latch_after_fork(struct latch *latch, bool in_child)
{
    if (in_child) {
        latch->writer_out = false;
        latch_init(latch);
    } else {
        pthread_rwlock_unlock(&latch->memory);
    }
}
