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
#include <stdatomic.h>

enum buffer_state {
    BUFFER_CLEAN,
    BUFFER_DIRTY,   /* born in the open generation; has no checksum yet */
    BUFFER_WRITING, /* sealed, and on its way to the device */
    BUFFER_DROPPED, /* as WRITING, but out of the cache; its commit frees it */
};

struct buffer {
    struct buffer *_Atomic next;
    uint64_t txn;   /* the last transaction that changed it */
    uint64_t kept;  /* equals the cache's `round` while the writer may point to it */
    uint32_t saved; /* where the transaction has its old contents */
    bool created;   /* by that transaction */
    atomic_bool referenced;
    enum buffer_state state;
    struct disk_block block;
};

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

struct buffer *cache_find(struct cache *cache, uint64_t addr, uint64_t birth);

/* Has the processor fetch bytes of the block that is likely to be found at `addr`, so that waiting
 * for them and for its header overlap. */
void cache_prefetch(struct cache *cache, uint64_t addr, size_t offset, size_t size);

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
void cache_mark_writing(struct cache *cache, struct buffer *buffer);
void cache_mark_written(struct cache *cache, struct buffer *buffer);

/* Evicts clean buffers that have not been used lately, until the cache is within its size. */
void cache_trim(struct cache *cache);

/* A reader may ask this. */
bool cache_needs_trim(const struct cache *cache);
