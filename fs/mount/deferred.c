#include "mount/deferred.h"

#include "base/util.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct task {
    void (*perform)(const void *job);
    max_align_t job[];
};

static struct {
    pthread_mutex_t lock;
    pthread_cond_t none_left;
    unsigned running;
    bool finished;
} tasks = {.lock = PTHREAD_MUTEX_INITIALIZER, .none_left = PTHREAD_COND_INITIALIZER};

static void *run(void *context)
{
    struct task *task = context;
    pthread_detach(pthread_self());
    task->perform(task->job);
    free(task);
    pthread_mutex_lock(&tasks.lock);
    if (--tasks.running == 0)
        pthread_cond_signal(&tasks.none_left);
    pthread_mutex_unlock(&tasks.lock);
    return NULL;
}

int deferred_run(void (*perform)(const void *job), const void *job, size_t size)
{
    struct task *task = malloc(sizeof *task + size);
    if (!task)
        return -ENOMEM;
    task->perform = perform;
    memcpy(task->job, job, size);
    pthread_t thread;
    pthread_mutex_lock(&tasks.lock);
    const int err = tasks.finished ? -ENOTCONN : -pthread_create(&thread, NULL, run, task);
    tasks.running += !err;
    pthread_mutex_unlock(&tasks.lock);
    if (err)
        free(task);
    return err;
}

void deferred_finish(void)
{
    pthread_mutex_lock(&tasks.lock);
    tasks.finished = true;
    while (tasks.running > 0)
        pthread_cond_wait(&tasks.none_left, &tasks.lock);
    pthread_mutex_unlock(&tasks.lock);
}
