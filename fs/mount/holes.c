#include "mount/holes.h"

#include "volume/file.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

struct search {
    fuse_req_t request;
    node_id node;
    uint64_t offset, file_size;
    int whence;
    STAILQ_ENTRY(search) next;
};

static struct {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    bool running;
    STAILQ_HEAD(, search) queue;
} holes = {.lock = PTHREAD_MUTEX_INITIALIZER,
           .wake = PTHREAD_COND_INITIALIZER,
           .queue = STAILQ_HEAD_INITIALIZER(holes.queue)};

static int seek(const struct search *search, uint64_t from, int whence, uint64_t *found)
{
    return volume_seek(volume_of(search->request), search->node, from, whence, found);
}

static void reply(const struct search *search, int err, uint64_t found)
{
    if (err)
        reply_status(search->request, search->node, err);
    else
        fuse_reply_lseek(search->request, (off_t)found);
}

/* Has the kernel write back and drop its pages from `start` to the next data. */
static int flush_hole(const struct search *search, uint64_t start)
{
    uint64_t end;
    int err = seek(search, start, SEEK_DATA, &end);
    if (err && err != -ENXIO)
        return err;
    if (err || end > start)
        fuse_lowlevel_notify_inval_inode(daemon_of(search->request)->session, search->node,
                                         (off_t)start, err ? 0 : (off_t)(end - start));
    return 0;
}

static int seek_flushed(const struct search *search, uint64_t *found)
{
    uint64_t from;
    *found = search->offset;
    do {
        from = *found;
        TRY(flush_hole(search, from));
        TRY(seek(search, from, search->whence, found));
    } while (search->whence == SEEK_HOLE && *found > from && *found < search->file_size);
    return 0;
}

static void *run(void *unused)
{
    pthread_mutex_lock(&holes.lock);
    while (holes.running || !STAILQ_EMPTY(&holes.queue)) {
        struct search *search = STAILQ_FIRST(&holes.queue);
        if (!search) {
            pthread_cond_wait(&holes.wake, &holes.lock);
            continue;
        }
        STAILQ_REMOVE_HEAD(&holes.queue, next);
        pthread_mutex_unlock(&holes.lock);
        uint64_t found;
        int err = seek_flushed(search, &found);
        reply(search, err, found);
        free(search);
        pthread_mutex_lock(&holes.lock);
    }
    pthread_mutex_unlock(&holes.lock);
    return unused;
}

static int hand_over(const struct search *search)
{
    struct search *copy = malloc(sizeof *copy);
    if (!copy)
        return -ENOMEM;
    *copy = *search;
    pthread_mutex_lock(&holes.lock);
    const bool running = holes.running;
    if (running)
        STAILQ_INSERT_TAIL(&holes.queue, copy, next);
    else
        free(copy);
    pthread_mutex_unlock(&holes.lock);
    pthread_cond_signal(&holes.wake);
    return running ? 0 : -ENOTCONN;
}

/* Whether an answer says that some part of the file is a hole. */
static bool claims_hole(const struct search *search, int err, uint64_t found)
{
    if (err)
        return err == -ENXIO && search->offset < search->file_size;
    return search->whence == SEEK_DATA ? found > search->offset : found < search->file_size;
}

static void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    struct search search = {
        .request = request, .node = node, .offset = (uint64_t)offset, .whence = whence};
    struct node_attr attr;
    uint64_t found = 0;
    int err = volume_getattr(volume_of(request), node, &attr);
    if (!err) {
        search.file_size = (uint64_t)attr.stat.st_size;
        err = seek(&search, search.offset, whence, &found);
    }
    const bool writable = !daemon_of(request)->options.read_only && !node_snapshot(node);
    if (writable && claims_hole(&search, err, found) && (err = hand_over(&search)) == 0)
        return;
    reply(&search, err, found);
}

int holes_start(void)
{
    holes.running = true;
    return -pthread_create(&holes.thread, NULL, run, NULL);
}

void holes_stop(void)
{
    pthread_mutex_lock(&holes.lock);
    holes.running = false;
    pthread_mutex_unlock(&holes.lock);
    pthread_cond_signal(&holes.wake);
    pthread_join(holes.thread, NULL);
}

void holes_install(struct fuse_lowlevel_ops *ops)
{
    ops->lseek = on_lseek;
}
