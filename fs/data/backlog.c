#include "data/backlog.h"

#include "base/clock.h"

#include <stdlib.h>

#define FRESH_DELAY_NS (200 * NS_PER_MS)
#define TOUCHED_DELAY_NS (5 * NS_PER_SECOND)

/* With the default cache, that is 260,000 chunks in 18 MiB. */
#define CHUNKS_PER_BUFFER 4U
#define MIN_CHUNKS 1024U
#define MIN_BUCKETS 64U

struct backlog_entry {
    struct chunk_id chunk;
    uint64_t changed_ns;
    uint32_t new_bytes, reach; /* the end of the furthest change */
    SLIST_ENTRY(backlog_entry) in_bucket;
    TAILQ_ENTRY(backlog_entry) in_queue;
};

void backlog_init(struct backlog *backlog)
{
    pthread_mutex_init(&backlog->lock, NULL);
    TAILQ_INIT(&backlog->fresh);
    TAILQ_INIT(&backlog->touched);
}

void backlog_free(struct backlog *backlog)
{
    for (struct chunk_id chunk; backlog_take(backlog, UINT64_MAX, &chunk);)
        continue;
    free(backlog->buckets);
    pthread_mutex_destroy(&backlog->lock);
}

static size_t limit(const struct volume *volume)
{
    return max_u64(volume->store.cache.capacity * CHUNKS_PER_BUFFER, MIN_CHUNKS);
}

static struct backlog_bucket *bucket_of(struct backlog *backlog, struct chunk_id chunk)
{
    const uint64_t mixed =
        (chunk.number * UINT64_C(0x9e3779b1) + chunk.inode) * UINT64_C(0x9e3779b97f4a7c15);
    return &backlog->buckets[(mixed >> 32) % backlog->bucket_count];
}

static bool is_fresh(const struct backlog_entry *entry)
{
    return entry->new_bytes * 2 >= entry->reach;
}

static struct backlog_queue *queue_of(struct backlog *backlog, const struct backlog_entry *entry)
{
    return is_fresh(entry) ? &backlog->fresh : &backlog->touched;
}

static void enqueue(struct backlog *backlog, struct backlog_entry *entry)
{
    TAILQ_INSERT_TAIL(queue_of(backlog, entry), entry, in_queue);
    backlog->fresh_bytes += is_fresh(entry) ? entry->new_bytes : 0;
}

static void dequeue(struct backlog *backlog, struct backlog_entry *entry)
{
    TAILQ_REMOVE(queue_of(backlog, entry), entry, in_queue);
    backlog->fresh_bytes -= is_fresh(entry) ? entry->new_bytes : 0;
}

static void add_to_buckets(struct backlog *backlog, struct backlog_queue *queue)
{
    for (struct backlog_entry *entry = TAILQ_FIRST(queue); entry;
         entry = TAILQ_NEXT(entry, in_queue))
        SLIST_INSERT_HEAD(bucket_of(backlog, entry->chunk), entry, in_bucket);
}

static void grow(struct backlog *backlog)
{
    const size_t count = max_u64(MIN_BUCKETS, 2 * backlog->bucket_count);
    struct backlog_bucket *buckets = calloc(count, sizeof *buckets);
    if (!buckets)
        return;
    free(backlog->buckets);
    backlog->buckets = buckets;
    backlog->bucket_count = count;
    add_to_buckets(backlog, &backlog->fresh);
    add_to_buckets(backlog, &backlog->touched);
}

static struct backlog_entry *find(struct backlog *backlog, struct chunk_id chunk)
{
    struct backlog_entry *entry = backlog->buckets ? SLIST_FIRST(bucket_of(backlog, chunk)) : NULL;
    while (entry && (entry->chunk.inode != chunk.inode || entry->chunk.number != chunk.number))
        entry = SLIST_NEXT(entry, in_bucket);
    return entry;
}

/* Returns the chunk's entry, out of its queue, or NULL if there is no room for one. */
static struct backlog_entry *find_or_add(struct backlog *backlog, struct chunk_id chunk,
                                         size_t most)
{
    if (backlog->count >= 2 * backlog->bucket_count)
        grow(backlog);
    struct backlog_entry *entry = find(backlog, chunk);
    if (entry)
        dequeue(backlog, entry);
    if (entry || !backlog->buckets)
        return entry;
    entry = backlog->count < most ? calloc(1, sizeof *entry) : NULL;
    if (entry) {
        entry->chunk = chunk;
        SLIST_INSERT_HEAD(bucket_of(backlog, chunk), entry, in_bucket);
        backlog->count++;
    }
    return entry;
}

void backlog_note(struct volume *volume, const struct inode *inode, uint64_t offset, size_t size,
                  size_t new_bytes)
{
    struct backlog *backlog = volume->backlog;
    if (volume->zstd_level == 0)
        return;
    pthread_mutex_lock(&backlog->lock);
    struct backlog_entry *entry = find_or_add(
        backlog, (struct chunk_id){.inode = inode->number, .number = offset / CHUNK_BYTES},
        limit(volume));
    if (entry) {
        entry->reach = (uint32_t)max_u64(entry->reach, offset % CHUNK_BYTES + size);
        entry->new_bytes = (uint32_t)min_u64(entry->new_bytes + new_bytes, entry->reach);
        entry->chunk.lengthened |= offset + size > inode_size(inode);
        entry->changed_ns = clock_ns();
        enqueue(backlog, entry);
    }
    pthread_mutex_unlock(&backlog->lock);
}

void backlog_note_growing(struct volume *volume, uint32_t inode, uint64_t offset)
{
    struct backlog *backlog = volume->backlog;
    if (volume->zstd_level == 0)
        return;
    pthread_mutex_lock(&backlog->lock);
    struct backlog_entry *entry =
        find(backlog, (struct chunk_id){.inode = inode, .number = offset / CHUNK_BYTES});
    if (entry)
        entry->chunk.growing = true;
    pthread_mutex_unlock(&backlog->lock);
}

static uint64_t due_ns(const struct backlog_entry *entry)
{
    if (!entry)
        return UINT64_MAX;
    return entry->changed_ns + (is_fresh(entry) ? FRESH_DELAY_NS : TOUCHED_DELAY_NS);
}

static void forget(struct backlog *backlog, struct backlog_entry *entry)
{
    dequeue(backlog, entry);
    SLIST_REMOVE(bucket_of(backlog, entry->chunk), entry, backlog_entry, in_bucket);
    backlog->count--;
    free(entry);
}

bool backlog_take_chunk(struct backlog *backlog, struct chunk_id chunk)
{
    pthread_mutex_lock(&backlog->lock);
    struct backlog_entry *entry = find(backlog, chunk);
    const bool found = entry != NULL;
    if (found)
        forget(backlog, entry);
    pthread_mutex_unlock(&backlog->lock);
    return found;
}

bool backlog_take(struct backlog *backlog, uint64_t now_ns, struct chunk_id *chunk)
{
    pthread_mutex_lock(&backlog->lock);
    struct backlog_entry *entry = TAILQ_FIRST(&backlog->fresh);
    if (!entry || due_ns(entry) > now_ns)
        entry = TAILQ_FIRST(&backlog->touched);
    const bool found = entry && due_ns(entry) <= now_ns;
    if (found) {
        *chunk = entry->chunk;
        forget(backlog, entry);
    }
    pthread_mutex_unlock(&backlog->lock);
    return found;
}

uint64_t backlog_next_due(struct backlog *backlog)
{
    pthread_mutex_lock(&backlog->lock);
    const uint64_t due =
        min_u64(due_ns(TAILQ_FIRST(&backlog->fresh)), due_ns(TAILQ_FIRST(&backlog->touched)));
    pthread_mutex_unlock(&backlog->lock);
    return due;
}

bool backlog_is_long(const struct volume *volume, uint64_t bytes)
{
    return volume->backlog->fresh_bytes > bytes || volume->backlog->count > limit(volume) * 3 / 4;
}
