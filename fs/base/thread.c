#include "base/thread.h"

#include "base/clock.h"
#include "base/size.h"
#include "base/util.h"

#include <signal.h>

#define STACK_BYTES (8 * MIB)

int thread_start(pthread_t *thread, void *(*run)(void *context), void *context)
{
    pthread_attr_t attributes;
    sigset_t all, before;
    TRY(-pthread_attr_init(&attributes));
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int err = -pthread_create(thread, &attributes, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return err;
}

void thread_cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool thread_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, uint64_t deadline_ns)
{
    if (deadline_ns == THREAD_NEVER)
        return pthread_cond_wait(cond, mutex) == 0;
    const struct timespec deadline = clock_timespec(deadline_ns);
    return pthread_cond_timedwait(cond, mutex, &deadline) == 0;
}
