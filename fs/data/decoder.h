/* Reads what an extent stores: verifies it, and decompresses it. */
#pragma once

#include "store/store.h"

#define DECODER_SLOTS 16U

#define DECODER_MAX_WAYS 32U

/* For any number of threads. It keeps the frames that were last read in part, decompressed. */
struct decoder {
    struct decoding_context {
        pthread_mutex_t lock;
        struct ZSTD_DCtx_s *zstd;
    } contexts[DECODER_SLOTS];
    struct frame_set {
        pthread_mutex_t lock;
        struct decoded {
            uint8_t *plain;
            size_t size; /* 0 while it holds nothing */
            uint64_t addr, sum;
            uint32_t stored;
        } frames[DECODER_MAX_WAYS]; /* the most recently used first */
    } slots[DECODER_SLOTS];
    unsigned ways;
};

/* It takes up to an eighth as much memory as the cache of blocks. */
void decoder_init(struct decoder *decoder, uint64_t cache_bytes);
void decoder_free(struct decoder *decoder);

/* Around a fork, in both processes. */
void decoder_lock_all(struct decoder *decoder);
void decoder_unlock_all(struct decoder *decoder);

/* Reads and verifies bytes of an extent, which must lie within its length. Steps out of the latch.
 */
int decoder_read(struct decoder *decoder, struct store *store, const struct disk_extent *extent,
                 size_t offset, void *buffer, size_t size);

/* Reads and verifies all that an extent stores, without decompressing it. */
int decoder_read_stored(struct store *store, const struct disk_extent *extent, void *buffer);
