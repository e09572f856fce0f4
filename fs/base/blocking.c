#include "base/blocking.h"

#include "base/clock.h"

/* About what it costs to have another thread take over. */
#define PATIENCE_NS 100000U

static _Thread_local struct {
    void (*hook)(void *context);
    void *context;
} watcher;

void blocking_watch(void (*hook)(void *context), void *context)
{
    watcher.hook = hook;
    watcher.context = context;
}

bool blocking_is_watched(void)
{
    return watcher.hook != NULL;
}

void blocking_announce(void)
{
    if (watcher.hook)
        watcher.hook(watcher.context);
}

void blocking_lock(pthread_mutex_t *mutex)
{
    if (pthread_mutex_trylock(mutex) == 0)
        return;
    const struct timespec deadline = clock_timespec(clock_ns_of(CLOCK_REALTIME) + PATIENCE_NS);
    if (watcher.hook && pthread_mutex_timedlock(mutex, &deadline) == 0)
        return;
    blocking_announce();
    pthread_mutex_lock(mutex);
}
