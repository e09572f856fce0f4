#include "mount/pagecache.h"

#include "data/file.h"
#include "mount/session.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

struct job {
    const struct daemon *daemon;
    fuse_req_t request; /* an lseek; NULL if the pages are only to be dropped */
    inode_id node;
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
    return file_seek(job->daemon->volume, job->node, job->offset, job->whence, found);
}

static void reply(const struct job *job, int err, uint64_t found)
{
    if (err)
        reply_status(job->request, job->node, err);
    else
        fuse_reply_lseek(job->request, (off_t)found);
}

/* The kernel writes the file's pages back as it drops them. This is the last resort: if the daemon
 * is killed meanwhile, the thread waits until the mount is aborted. */
static void drop_pages(const struct job *job)
{
    fuse_lowlevel_notify_inval_inode(job->daemon->session, job->node, (off_t)job->offset, 0);
}

static void perform(const struct job *job)
{
    if (!job->request || !session_flush_kernel(job->daemon))
        drop_pages(job);
    if (!job->request)
        return;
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

static void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    struct job job = {.daemon = daemon_of(request),
                      .request = request,
                      .node = node,
                      .offset = (uint64_t)offset,
                      .whence = whence};
    struct attr attr;
    uint64_t found = 0;
    int err = attr_get(volume_of(request), node, &attr);
    if (!err) {
        job.file_size = (uint64_t)attr.stat.st_size;
        err = seek(&job, &found);
    }
    const bool writable = !job.daemon->options.read_only && !inode_id_snapshot(node);
    if (writable && claims_hole(&job, err, found) && (err = hand_over(&job)) == 0)
        return;
    reply(&job, err, found);
}

void pagecache_discard(const struct daemon *daemon, inode_id node)
{
    hand_over(&(struct job){.daemon = daemon, .node = node});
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
    ops->lseek = on_lseek;
}
