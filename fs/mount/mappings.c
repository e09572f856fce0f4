#include "mount/mappings.h"

#include "base/array.h"
#include "base/bits.h"
#include "mount/mountpoint.h"

#include <poll.h>
#include <pthread.h>

#define PAUSE_MICROSECONDS 10000U
#define PAUSES_IF_BUSY 100U

static atomic_uint_fast64_t writebacks_begun, writebacks_ended;

/* A bit for each inode of the live tree that the kernel has had pages of. */
static struct {
    pthread_mutex_t lock;
    ARRAY(uint64_t) words;
} cached = {.lock = PTHREAD_MUTEX_INITIALIZER};

int mappings_note_pages(const struct daemon *daemon, inode_id id)
{
    if (daemon->options.read_only || inode_id_snapshot(id))
        return 0;
    pthread_mutex_lock(&cached.lock);
    int err = 0;
    while (!err && cached.words.count <= id / 64)
        err = ARRAY_PUSH(&cached.words, 0);
    if (!err)
        bits_fill(cached.words.items, id, id + 1, true);
    pthread_mutex_unlock(&cached.lock);
    return err;
}

/* The next inode that may have pages, or 0. */
static inode_id next_cached(inode_id after)
{
    pthread_mutex_lock(&cached.lock);
    const size_t end = cached.words.count * 64;
    const size_t found = bits_find(cached.words.items, after + 1, end, true);
    pthread_mutex_unlock(&cached.lock);
    return found < end ? found : 0;
}

void mappings_begin_writeback(void)
{
    writebacks_begun++;
}

void mappings_end_writeback(void)
{
    writebacks_ended++;
}

void mappings_count_writebacks(struct control_writebacks *count)
{
    count->ended = writebacks_ended;
    count->begun = writebacks_begun;
}

/* Before Linux 6.16, dropping a page does not wait for a write-back that was queued earlier. They
 * are done once the queue is empty; if other requests keep it full, once none has come for long. */
static void await_writebacks(const struct daemon *daemon)
{
    const uint64_t deadline = clock_ns() + CONTROL_FLUSH_SECONDS * NS_PER_SECOND;
    for (unsigned quiet = 0; quiet < PAUSES_IF_BUSY && clock_ns() < deadline;) {
        const uint64_t ended = writebacks_ended;
        struct pollfd queue = {.fd = fuse_session_fd(daemon->session), .events = POLLIN};
        const bool empty = poll(&queue, 1, 0) == 0 || (queue.revents & POLLERR);
        usleep(PAUSE_MICROSECONDS);
        quiet = writebacks_begun != ended ? 0 : empty ? PAUSES_IF_BUSY : quiet + 1;
    }
}

/* The kernel writes the pages back as it drops them. */
static void drop_pages(const struct daemon *daemon, inode_id id, uint64_t offset)
{
    fuse_lowlevel_notify_inval_inode(daemon->session, id, (off_t)offset, 0);
}

void mappings_flush_file(const struct daemon *daemon, inode_id id, uint64_t offset)
{
    if (!mountpoint_visit(daemon, control_flush_mappings))
        drop_pages(daemon, id, offset);
}

void mappings_flush(const struct daemon *daemon)
{
    if (daemon->options.read_only || mountpoint_visit(daemon, control_flush_mappings))
        return;
    for (inode_id id = 0; (id = next_cached(id)) != 0;)
        drop_pages(daemon, id, 0);
    await_writebacks(daemon);
}
