#include "mount/deferred.h"

#include "base/util.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

struct task {
    STAILQ_ENTRY(task) next;
    void (*perform)(const void *job);
    max_align_t job[];
};

static struct {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    bool running;
    STAILQ_HEAD(, task) queue;
} helper = {.lock = PTHREAD_MUTEX_INITIALIZER,
            .wake = PTHREAD_COND_INITIALIZER,
            .queue = STAILQ_HEAD_INITIALIZER(helper.queue)};

static void *run(void *unused)
{
    pthread_mutex_lock(&helper.lock);
    while (helper.running || !STAILQ_EMPTY(&helper.queue)) {
        struct task *task = STAILQ_FIRST(&helper.queue);
        if (!task) {
            pthread_cond_wait(&helper.wake, &helper.lock);
            continue;
        }
        STAILQ_REMOVE_HEAD(&helper.queue, next);
        pthread_mutex_unlock(&helper.lock);
        task->perform(task->job);
        free(task);
        pthread_mutex_lock(&helper.lock);
    }
    pthread_mutex_unlock(&helper.lock);
    return unused;
}

int deferred_run(void (*perform)(const void *job), const void *job, size_t size)
{
    struct task *task = malloc(sizeof *task + size);
    if (!task)
        return -ENOMEM;
    task->perform = perform;
    memcpy(task->job, job, size);
    pthread_mutex_lock(&helper.lock);
    const bool running = helper.running;
    if (running)
        STAILQ_INSERT_TAIL(&helper.queue, task, next);
    else
        free(task);
    pthread_mutex_unlock(&helper.lock);
    pthread_cond_signal(&helper.wake);
    return running ? 0 : -ENOTCONN;
}

int deferred_start(void)
{
    helper.running = true;
    return -pthread_create(&helper.thread, NULL, run, NULL);
}

void deferred_stop(void)
{
    pthread_mutex_lock(&helper.lock);
    helper.running = false;
    pthread_mutex_unlock(&helper.lock);
    pthread_cond_signal(&helper.wake);
    pthread_join(helper.thread, NULL);
}
