#include "volume/background.h"

#include "base/clock.h"
#include "base/thread.h"
#include "data/backlog.h"
#include "upkeep/compress.h"
#include "upkeep/gather.h"
#include "upkeep/reclaim.h"

#include <stdlib.h>

/* The committer looks this many times within the idle time, so that changes need not wake it. */
#define LOOKS_PER_IDLE 4U

/* Nor do writes wake a rewriter that looks at the backlog this often anyway. */
#define BACKLOG_LOOK_NS (200 * NS_PER_MS)

/* Readers go without a word, and the host should get their space back. */
#define HOLD_LOOK_NS NS_PER_SECOND

/* Up to this length, measuring the gaps adds about a millisecond to a mount. */
#define QUICK_MEASURE_BYTES GIB

struct background {
    struct volume *volume;
    struct background_policy policy;
    pthread_mutex_t lock;
    atomic_bool stopping;

    pthread_t committer;
    pthread_cond_t wake_committer;
    atomic_bool armed, urgent, active;
    bool reported;

    pthread_t rewriter;
    pthread_cond_t wake_rewriter;
    atomic_bool rewriter_asleep;
    bool tidy;
    uint64_t held_units, next_hold_look_ns;
};

void background_note_change(struct background *background, bool by_upkeep, bool urgent)
{
    if (!by_upkeep && !background->active)
        background->active = true;
    if (background->armed && (background->urgent || !urgent))
        return;
    pthread_mutex_lock(&background->lock);
    background->armed = true;
    background->urgent |= urgent;
    pthread_mutex_unlock(&background->lock);
    pthread_cond_signal(&background->wake_committer);
}

void background_note_backlog(struct background *background)
{
    if (!background->rewriter_asleep || background->volume->backlog->count == 0)
        return;
    pthread_mutex_lock(&background->lock);
    pthread_cond_signal(&background->wake_rewriter);
    pthread_mutex_unlock(&background->lock);
}

/* ---- The committer. Its functions hold the lock, except while they wait or commit. ---- */

static void commit(struct background *background)
{
    pthread_mutex_unlock(&background->lock);
    int err = store_commit(&background->volume->store);
    if (err && !background->reported && background->policy.failed)
        background->policy.failed(background->policy.context, err);
    background->reported |= err != 0;
    pthread_mutex_lock(&background->lock);
}

/* Makes the urgent commits meanwhile. */
static void wait_until_due(struct background *background)
{
    const uint64_t due = clock_ns() + background->policy.commit_ns;
    const uint64_t pause = background->policy.idle_ns / LOOKS_PER_IDLE;
    background->active = false;
    for (unsigned quiet = 0; quiet < LOOKS_PER_IDLE && !background->stopping && clock_ns() < due;) {
        if (background->urgent) {
            commit(background);
            background->urgent = false;
        } else if (!thread_wait_until(&background->wake_committer, &background->lock,
                                      pause ? min_u64(due, clock_ns() + pause) : due)) {
            quiet = atomic_exchange(&background->active, false) ? 0 : quiet + 1;
        }
    }
}

static void *run_committer(void *context)
{
    struct background *background = context;
    pthread_mutex_lock(&background->lock);
    while (!background->stopping) {
        if (!background->armed) {
            pthread_cond_wait(&background->wake_committer, &background->lock);
            continue;
        }
        wait_until_due(background);
        if (background->stopping)
            break;
        /* Cleared first, so that a change which this commit misses arms the timer again. */
        background->armed = false;
        commit(background);
        background->tidy = true;
        pthread_cond_signal(&background->wake_rewriter);
    }
    pthread_mutex_unlock(&background->lock);
    return NULL;
}

/* ---- The rewriter ---- */

static void gather_all(struct background *background)
{
    while (!background->stopping && gather_round(background->volume))
        continue;
}

/* Returns true if a timed commit has come, and false if a chunk may be due. */
static bool await_work(struct background *background)
{
    pthread_mutex_lock(&background->lock);
    background->rewriter_asleep = true;
    const uint64_t due = backlog_next_due(background->volume->backlog), now = clock_ns();
    background->rewriter_asleep = due == THREAD_NEVER;
    const uint64_t idle = background->held_units ? now + HOLD_LOOK_NS : THREAD_NEVER;
    if (!background->tidy && !background->stopping && due > now)
        thread_wait_until(&background->wake_rewriter, &background->lock,
                          due == THREAD_NEVER ? idle : min_u64(due, now + BACKLOG_LOOK_NS));
    background->rewriter_asleep = false;
    const bool tidy = background->tidy;
    background->tidy = false;
    pthread_mutex_unlock(&background->lock);
    return tidy;
}

static bool readers_have_gone(struct background *background)
{
    const uint64_t before = background->held_units;
    if (before == 0 || clock_ns() < background->next_hold_look_ns)
        return false;
    background->next_hold_look_ns = clock_ns() + HOLD_LOOK_NS / 2;
    background->held_units = store_held_units(&background->volume->store);
    return background->held_units < before;
}

static void *run_rewriter(void *context)
{
    struct background *background = context;
    struct volume *volume = background->volume;
    gather_all(background);
    background->held_units = volume->store.holds.units;
    while (!background->stopping) {
        if (await_work(background) || readers_have_gone(background)) {
            reclaim_resume(volume);
            gather_all(background);
            store_trim(&volume->store); /* space that the host does not take back is still free */
            background->held_units = volume->store.holds.units;
        }
        compress_next(volume, clock_ns());
    }
    return NULL;
}

/* ---- Starting and stopping ---- */

static void stop(struct background *background, unsigned threads)
{
    pthread_mutex_lock(&background->lock);
    background->stopping = true;
    background->volume->gather->stop = true;
    pthread_mutex_unlock(&background->lock);
    pthread_cond_signal(&background->wake_committer);
    pthread_cond_signal(&background->wake_rewriter);
    if (threads > 0)
        pthread_join(background->committer, NULL);
    if (threads > 1)
        pthread_join(background->rewriter, NULL);
    background->volume->gather->stop = false;
    background->volume->background = NULL;
    pthread_cond_destroy(&background->wake_committer);
    pthread_cond_destroy(&background->wake_rewriter);
    pthread_mutex_destroy(&background->lock);
    free(background);
}

int background_start(struct volume *volume, const struct background_policy *policy)
{
    if (volume->store.mode != STORE_WRITE)
        return 0;
    struct background *background = calloc(1, sizeof *background);
    if (!background)
        return -ENOMEM;
    background->volume = volume;
    background->policy = *policy;
    /* Opening may have finished deletions that a crash cut short. */
    background->armed = volume->store.changed;
    pthread_mutex_init(&background->lock, NULL);
    thread_cond_init(&background->wake_committer);
    thread_cond_init(&background->wake_rewriter);
    if (volume->store.device->length <= QUICK_MEASURE_BYTES)
        gather_measure(volume);

    volume->background = background;
    int err = thread_start(&background->committer, run_committer, background);
    const unsigned started = err == 0;
    if (!err)
        err = thread_start(&background->rewriter, run_rewriter, background);
    if (err)
        stop(background, started);
    return err;
}

void background_stop(struct volume *volume)
{
    if (volume->background)
        stop(volume->background, 2);
}
