#include "mount/committer.h"

#include "base/report.h"
#include "mount/loop.h"
#include "volume/volume.h"

static void on_changed(void *context, bool urgent)
{
    struct committer *committer = context;
    if (committer->armed && (committer->urgent || !urgent))
        return;
    pthread_mutex_lock(&committer->lock);
    committer->armed = true;
    committer->urgent |= urgent;
    pthread_mutex_unlock(&committer->lock);
    pthread_cond_signal(&committer->wake);
}

static void on_waiting(void *context)
{
    (void)context;
    loop_about_to_wait();
}

static void commit(struct committer *committer, int (*how)(struct volume *), bool *reported)
{
    pthread_mutex_unlock(&committer->lock);
    int err = how(committer->daemon->volume);
    if (err && !*reported)
        report_error(
            "%s: cannot write to the image: %s; the mount is now read-only, and the image keeps "
            "its last commit",
            committer->daemon->options.image, error_text(err));
    *reported |= err != 0;
    pthread_mutex_lock(&committer->lock);
}

static void *run(void *context)
{
    struct committer *committer = context;
    bool reported = false;
    pthread_mutex_lock(&committer->lock);
    while (!committer->stopping) {
        if (!committer->armed) {
            pthread_cond_wait(&committer->wake, &committer->lock);
            continue;
        }
        struct timespec due;
        clock_gettime(CLOCK_MONOTONIC, &due);
        due.tv_sec += (time_t)committer->daemon->options.commit_seconds;
        while (!committer->stopping) {
            if (committer->urgent) {
                commit(committer, volume_sync, &reported);
                committer->urgent = false;
            } else if (pthread_cond_timedwait(&committer->wake, &committer->lock, &due) ==
                       ETIMEDOUT) {
                /* Cleared first, so that a change which this commit misses arms the timer again. */
                committer->armed = false;
                commit(committer, volume_settle, &reported);
                break;
            }
        }
    }
    pthread_mutex_unlock(&committer->lock);
    return NULL;
}

int committer_start(struct committer *committer, struct daemon *daemon)
{
    /* Opening may have finished deletions that a crash cut short. */
    *committer =
        (struct committer){.daemon = daemon, .armed = volume_store(daemon->volume)->changed};
    pthread_condattr_t clock;
    pthread_condattr_init(&clock);
    pthread_condattr_setclock(&clock, CLOCK_MONOTONIC);
    pthread_cond_init(&committer->wake, &clock);
    pthread_mutex_init(&committer->lock, NULL);
    volume_set_hooks(daemon->volume, &(struct volume_hooks){on_changed, on_waiting, committer});
    return -pthread_create(&committer->thread, NULL, run, committer);
}

void committer_stop(struct committer *committer)
{
    pthread_mutex_lock(&committer->lock);
    committer->stopping = true;
    pthread_mutex_unlock(&committer->lock);
    pthread_cond_signal(&committer->wake);
    pthread_join(committer->thread, NULL);
}
