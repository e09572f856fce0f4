#include "store/cache.h"

#include <stdlib.h>

#define MIN_BUFFERS 16U
#define MAX_BUCKETS (1U << 22)

int cache_init(struct cache *cache, uint64_t bytes)
{
    slab_init(&cache->slab, sizeof(struct buffer));
    size_t each = cache->slab.object_bytes + 4 * sizeof(void *);
    cache->capacity = max_u64(bytes / each, MIN_BUFFERS);
    size_t buckets = 1024;
    while (buckets < 2 * cache->capacity && buckets < MAX_BUCKETS)
        buckets *= 2;
    cache->mask = buckets - 1;
    cache->round = 1;
    pthread_mutex_init(&cache->adding, NULL);
    cache->buckets = calloc(buckets, sizeof *cache->buckets);
    return cache->buckets ? 0 : -ENOMEM;
}

void cache_destroy(struct cache *cache)
{
    for (size_t i = 0; cache->count > 0 && i <= cache->mask; i++) {
        for (struct buffer *buffer = cache->buckets[i].first, *next; buffer; buffer = next) {
            next = buffer->next;
            cache->count--;
            slab_give(&cache->slab, buffer);
        }
    }
    free(cache->buckets);
    slab_destroy(&cache->slab);
    pthread_mutex_destroy(&cache->adding);
}

static struct buffer *_Atomic *bucket_of(struct cache *cache, uint64_t addr)
{
    return &cache_bucket(cache, addr)->first;
}

struct buffer *cache_add(struct cache *cache, struct buffer *buffer)
{
    uint64_t addr = get64(buffer->block.header.addr);
    pthread_mutex_lock(&cache->adding);
    struct buffer *present = cache_find(cache, addr, get64(buffer->block.header.birth));
    if (present) {
        slab_give(&cache->slab, buffer);
        buffer = present;
    } else {
        buffer->kept = 0;
        atomic_init(&buffer->referenced, false);
        atomic_init(&buffer->next, *bucket_of(cache, addr));
        *bucket_of(cache, addr) = buffer;
        cache->count++;
        if (buffer->state == BUFFER_DIRTY)
            cache->dirty++;
    }
    pthread_mutex_unlock(&cache->adding);
    return buffer;
}

void cache_let_go(struct cache *cache)
{
    cache->round++;
    cache->kept = 0;
}

static void unlink_buffer(struct cache *cache, const struct buffer *buffer)
{
    struct buffer *_Atomic *link = bucket_of(cache, get64(buffer->block.header.addr));
    while (*link != buffer)
        link = &(*link)->next;
    *link = buffer->next;
}

void cache_move(struct cache *cache, struct buffer *buffer, uint64_t addr)
{
    unlink_buffer(cache, buffer);
    buffer->block.header.addr = put64(addr);
    buffer->next = *bucket_of(cache, addr);
    *bucket_of(cache, addr) = buffer;
}

void cache_drop(struct cache *cache, struct buffer *buffer)
{
    unlink_buffer(cache, buffer);
    if (buffer->state == BUFFER_WRITING) {
        buffer->state = BUFFER_DROPPED;
        return;
    }
    cache->dirty -= buffer->state == BUFFER_DIRTY;
    cache->count--;
    slab_give(&cache->slab, buffer);
}

void cache_drop_born_after(struct cache *cache, uint64_t generation)
{
    for (size_t i = 0; i <= cache->mask; i++) {
        for (struct buffer *buffer = cache->buckets[i].first, *next; buffer; buffer = next) {
            next = buffer->next;
            if (get64(buffer->block.header.birth) > generation)
                cache_drop(cache, buffer);
        }
    }
}

void cache_mark_writing(struct cache *cache, struct buffer *buffer)
{
    buffer->state = BUFFER_WRITING;
    cache->dirty--;
    cache->writing++;
}

void cache_mark_written(struct cache *cache, struct buffer *buffer)
{
    cache->writing--;
    if (buffer->state == BUFFER_DROPPED) {
        cache->count--;
        slab_give(&cache->slab, buffer);
    } else {
        buffer->state = BUFFER_CLEAN;
    }
}

/* A few clean buffers always stay, or a cache full of dirty ones would be swept over and over. */
static size_t target(const struct cache *cache)
{
    return max_u64(cache->capacity,
                   cache->dirty + cache->writing + cache->kept + cache->capacity / 8);
}

bool cache_needs_trim(const struct cache *cache)
{
    return !cache->frozen && cache->count > target(cache);
}

/* The clock algorithm, with the buckets as its dial. */
void cache_trim(struct cache *cache)
{
    if (!cache_needs_trim(cache))
        return;
    size_t goal = target(cache) - min_u64(cache->capacity / 16, 32);
    while (cache->count > goal) {
        cache->hand = (cache->hand + 1) & cache->mask;
        for (struct buffer *buffer = cache->buckets[cache->hand].first, *next; buffer;
             buffer = next) {
            next = buffer->next;
            if (buffer->state == BUFFER_CLEAN && buffer->kept != cache->round &&
                !atomic_exchange_explicit(&buffer->referenced, false, memory_order_relaxed))
                cache_drop(cache, buffer);
        }
    }
}
