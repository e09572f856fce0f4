/*
 * The cache of metadata blocks, keyed by address and birth.
 *
 * Readers may find and add. Buffers leave only while readers are shut out of the latch, and not if
 * the writer keeps them, so a block stays valid until its user leaves and needs no count.
 */
#pragma once

#include "base/slab.h"
#include "format/layout.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>

#define LINE_BYTES 64U

enum __attribute__((packed)) buffer_state {
    BUFFER_CLEAN,
    BUFFER_DIRTY,   /* born in the open generation; has no checksum yet */
    BUFFER_WRITING, /* sealed, and on its way to the device */
    BUFFER_DROPPED, /* as WRITING, but out of the cache; its commit frees it */
};

/* Finding a block and checking its header touch only the first line of the processor's cache. */
struct buffer {
    struct buffer *_Atomic next;
    uint64_t txn;   /* the last transaction that changed it */
    uint32_t saved; /* where the transaction has its old contents */
    bool created;   /* by that transaction */
    atomic_bool referenced;
    enum buffer_state state;
    alignas(8) struct disk_block block;
    uint64_t kept; /* equals the cache's `round` while the writer may point to it */
};
static_assert(offsetof(struct buffer, block) + sizeof(struct disk_header) <= LINE_BYTES,
              "one line");

struct cache {
    struct bucket {
        struct buffer *_Atomic first;
    } * buckets;
    size_t mask, hand;
    size_t capacity; /* in buffers */
    atomic_size_t count;
    size_t dirty, writing, kept; /* buffers that cannot be evicted */
    uint64_t round;
    bool frozen; /* none can, because the writer is searching the cache during a pause */
    pthread_mutex_t adding;
    struct slab slab;
};

int cache_init(struct cache *cache, uint64_t bytes);
void cache_destroy(struct cache *cache);

/* Blocks come in runs of pages, whose buckets lie side by side and so share lines. */
static inline struct bucket *cache_bucket(const struct cache *cache, uint64_t addr)
{
    const uint64_t neighbour = addr / PAGE_UNITS % 32, rest = addr - neighbour * PAGE_UNITS;
    return &cache->buckets[((rest * UINT64_C(0x9e3779b97f4a7c15) >> 40) + neighbour) & cache->mask];
}

static inline struct buffer *cache_find(struct cache *cache, uint64_t addr, uint64_t birth)
{
    for (struct buffer *buffer = cache_bucket(cache, addr)->first; buffer; buffer = buffer->next) {
        const struct disk_header *header = &buffer->block.header;
        if (get64(header->addr) == addr && get64(header->birth) == birth) {
            /* A needless store would take the cache line from readers on other cores. */
            if (!atomic_load_explicit(&buffer->referenced, memory_order_relaxed))
                atomic_store_explicit(&buffer->referenced, true, memory_order_relaxed);
            return buffer;
        }
    }
    return NULL;
}

/* Has the processor fetch bytes of the block that is likely to be found at `addr`, so that waiting
 * for them and for its header overlap. */
static inline void cache_prefetch(const struct cache *cache, uint64_t addr, size_t offset,
                                  size_t size)
{
    const struct buffer *buffer = cache_bucket(cache, addr)->first;
    if (!buffer)
        return;
    __builtin_prefetch(buffer);
    const char *bytes = (const char *)&buffer->block + offset;
#pragma GCC unroll 4
    for (size_t at = 0; at < size; at += LINE_BYTES)
        __builtin_prefetch(bytes + at);
    __builtin_prefetch(bytes + size - 1);
}

/* Takes over a buffer from the slab. If its key is there already, frees it and returns the other.
 */
struct buffer *cache_add(struct cache *cache, struct buffer *buffer);

/* The rest need readers shut out. */

/* Keeps a buffer from being evicted, until cache_let_go. */
static inline void cache_keep(struct cache *cache, struct buffer *buffer)
{
    cache->kept += buffer->kept != cache->round && buffer->state == BUFFER_CLEAN;
    buffer->kept = cache->round;
}

void cache_let_go(struct cache *cache);

void cache_drop(struct cache *cache, struct buffer *buffer);
void cache_drop_born_after(struct cache *cache, uint64_t generation);
void cache_move(struct cache *cache, struct buffer *buffer, uint64_t addr);
void cache_mark_writing(struct cache *cache, struct buffer *buffer);
void cache_mark_written(struct cache *cache, struct buffer *buffer);

/* Evicts clean buffers that have not been used lately, until the cache is within its size. */
void cache_trim(struct cache *cache);

/* A reader may ask this. */
bool cache_needs_trim(const struct cache *cache);
