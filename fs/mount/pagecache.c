#include "mount/pagecache.h"

#include "data/file.h"
#include "mount/mappings.h"
#include "mount/reply.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

struct job {
    const struct daemon *daemon;
    fuse_req_t request; /* an lseek; NULL if the pages are only to be dropped */
    inode_id id;
    uint64_t offset, file_size;
    int whence;
    STAILQ_ENTRY(job) next;
};

static struct {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    bool running;
    STAILQ_HEAD(, job) queue;
} helper = {.lock = PTHREAD_MUTEX_INITIALIZER,
            .wake = PTHREAD_COND_INITIALIZER,
            .queue = STAILQ_HEAD_INITIALIZER(helper.queue)};

static int seek(const struct job *job, uint64_t *found)
{
    return file_seek(job->daemon->volume, job->id, job->offset, job->whence, found);
}

static void reply(const struct job *job, int err, uint64_t found)
{
    if (err)
        reply_status(job->request, job->id, err);
    else
        libfuse_reply_lseek(job->request, (off_t)found);
}

static void perform(const struct job *job)
{
    if (!job->request) {
        mappings_drop_pages(job->daemon, job->id, 0);
        return;
    }
    mappings_flush_file(job->daemon, job->id, job->offset);
    uint64_t found;
    int err = seek(job, &found);
    reply(job, err, found);
}

static void *run(void *unused)
{
    pthread_mutex_lock(&helper.lock);
    while (helper.running || !STAILQ_EMPTY(&helper.queue)) {
        struct job *job = STAILQ_FIRST(&helper.queue);
        if (!job) {
            pthread_cond_wait(&helper.wake, &helper.lock);
            continue;
        }
        STAILQ_REMOVE_HEAD(&helper.queue, next);
        pthread_mutex_unlock(&helper.lock);
        perform(job);
        free(job);
        pthread_mutex_lock(&helper.lock);
    }
    pthread_mutex_unlock(&helper.lock);
    return unused;
}

static int hand_over(const struct job *job)
{
    struct job *copy = malloc(sizeof *copy);
    if (!copy)
        return -ENOMEM;
    *copy = *job;
    pthread_mutex_lock(&helper.lock);
    const bool running = helper.running;
    if (running)
        STAILQ_INSERT_TAIL(&helper.queue, copy, next);
    else
        free(copy);
    pthread_mutex_unlock(&helper.lock);
    pthread_cond_signal(&helper.wake);
    return running ? 0 : -ENOTCONN;
}

/* Whether an answer says that some part of the file is a hole. */
static bool claims_hole(const struct job *job, int err, uint64_t found)
{
    if (err)
        return err == -ENXIO && job->offset < job->file_size;
    return job->whence == SEEK_DATA ? found > job->offset : found < job->file_size;
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    struct job job = {.daemon = daemon_of(request),
                      .request = request,
                      .id = id,
                      .offset = (uint64_t)offset,
                      .whence = whence};
    struct attr attr;
    uint64_t found = 0;
    int err = attr_get(volume_of(request), id, &attr);
    if (!err) {
        job.file_size = (uint64_t)attr.stat.st_size;
        err = seek(&job, &found);
    }
    const bool writable = !job.daemon->options.read_only && !inode_id_snapshot(id);
    if (writable && claims_hole(&job, err, found) && (err = hand_over(&job)) == 0)
        return;
    reply(&job, err, found);
}

void pagecache_discard(const struct daemon *daemon, inode_id id)
{
    hand_over(&(struct job){.daemon = daemon, .id = id});
}

int pagecache_start(void)
{
    helper.running = true;
    return -pthread_create(&helper.thread, NULL, run, NULL);
}

void pagecache_stop(void)
{
    pthread_mutex_lock(&helper.lock);
    helper.running = false;
    pthread_mutex_unlock(&helper.lock);
    pthread_cond_signal(&helper.wake);
    pthread_join(helper.thread, NULL);
}

void pagecache_install(struct fuse_lowlevel_ops *ops)
{
    libfuse_set_lseek(ops, on_lseek);
}
