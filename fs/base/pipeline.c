#include "base/pipeline.h"

#include <sched.h>
#include <signal.h>

/* Beyond this the one thread that fills cannot keep them busy at the default level. */
#define MAX_DEFAULT_WORKERS 16U

unsigned pipeline_cores(void)
{
    cpu_set_t cores;
    const unsigned count = sched_getaffinity(0, sizeof cores, &cores) == 0
                               ? (unsigned)CPU_COUNT(&cores)
                               : MAX_DEFAULT_WORKERS;
    return count < MAX_DEFAULT_WORKERS ? count : MAX_DEFAULT_WORKERS;
}

/* These two are entered and left with the lock held. */

static int apply_oldest(struct pipeline *pipeline, unsigned slot)
{
    pipeline->applying = true;
    pthread_mutex_unlock(&pipeline->lock);
    int err = pipeline->apply(pipeline->context, slot);
    pthread_mutex_lock(&pipeline->lock);
    pipeline->applying = pipeline->prepared[slot] = false;
    pipeline->applied++;
    pthread_cond_signal(&pipeline->has_room);
    return err;
}

static int prepare_next(struct pipeline *pipeline, unsigned worker)
{
    unsigned slot = (unsigned)(pipeline->claimed++ % pipeline->slots);
    pthread_mutex_unlock(&pipeline->lock);
    int err = pipeline->prepare(pipeline->context, slot, worker);
    pthread_mutex_lock(&pipeline->lock);
    pipeline->prepared[slot] = true;
    return err;
}

/* A worker that ends a step looks for the next itself, so one that finds none may sleep or go. */
static void *work(void *argument)
{
    struct pipeline_worker *worker = argument;
    struct pipeline *pipeline = worker->pipeline;
    pthread_mutex_lock(&pipeline->lock);
    while (!pipeline->failure) {
        unsigned oldest = (unsigned)(pipeline->applied % pipeline->slots);
        int err = 0;
        if (pipeline->prepared[oldest] && !pipeline->applying)
            err = apply_oldest(pipeline, oldest);
        else if (pipeline->claimed < pipeline->filled)
            err = prepare_next(pipeline, (unsigned)(worker - pipeline->workers));
        else if (pipeline->closing)
            break;
        else
            pthread_cond_wait(&pipeline->has_work, &pipeline->lock);
        if (!pipeline->failure)
            pipeline->failure = err;
    }
    pthread_cond_signal(&pipeline->has_room);
    pthread_mutex_unlock(&pipeline->lock);
    return NULL;
}

int pipeline_start(struct pipeline *pipeline, unsigned workers)
{
    pthread_mutex_init(&pipeline->lock, NULL);
    pthread_cond_init(&pipeline->has_work, NULL);
    pthread_cond_init(&pipeline->has_room, NULL);
    pipeline->slots = PIPELINE_SLOTS(workers);

    /* Signals have to reach the filling thread, which may be waiting for input. */
    sigset_t all, old;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &old);
    int err = 0;
    while (!err && pipeline->worker_count < workers) {
        struct pipeline_worker *worker = &pipeline->workers[pipeline->worker_count];
        worker->pipeline = pipeline;
        err = -pthread_create(&worker->thread, NULL, work, worker);
        pipeline->worker_count += !err;
    }
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    return pipeline->worker_count > 0 ? 0 : err;
}

int pipeline_submit(struct pipeline *pipeline, unsigned *slot)
{
    pthread_mutex_lock(&pipeline->lock);
    pipeline->filled++;
    pthread_cond_signal(&pipeline->has_work);
    while (!pipeline->failure && pipeline->filled - pipeline->applied == pipeline->slots)
        pthread_cond_wait(&pipeline->has_room, &pipeline->lock);
    *slot = (unsigned)(pipeline->filled % pipeline->slots);
    int err = pipeline->failure;
    pthread_mutex_unlock(&pipeline->lock);
    return err;
}

int pipeline_stop(struct pipeline *pipeline)
{
    pthread_mutex_lock(&pipeline->lock);
    pipeline->closing = true;
    pthread_cond_broadcast(&pipeline->has_work);
    pthread_mutex_unlock(&pipeline->lock);
    for (unsigned i = 0; i < pipeline->worker_count; i++)
        pthread_join(pipeline->workers[i].thread, NULL);
    pthread_cond_destroy(&pipeline->has_room);
    pthread_cond_destroy(&pipeline->has_work);
    pthread_mutex_destroy(&pipeline->lock);
    return pipeline->failure;
}
