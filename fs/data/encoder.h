/* Turns file data into what an extent stores: checksums and compression. */
#pragma once

#include "base/error.h"
#include "base/size.h"
#include "format/layout.h"

#include <pthread.h>

#define DEFAULT_ZSTD_LEVEL 3U

/* For one thread at a time. A zeroed encoder is ready. */
struct encoder {
    struct ZSTD_CCtx_s *zstd;
};

struct encoded {
    struct disk_extent extent; /* without address and birth */
    const void *stored;        /* the bytes to write */
    const void *plain;
};

/*
 * Encodes 1 to CHUNK_BYTES bytes. With a nonzero `zstd_level` it compresses them into `scratch`,
 * which needs room for `size` bytes in whole units, unless that saves too little. Takes no lock.
 */
int encoder_encode(struct encoder *encoder, unsigned zstd_level, const void *data, size_t size,
                   void *scratch, struct encoded *encoded);

/* Encodes without compression. */
void encoder_plain(const void *data, size_t size, struct encoded *encoded);

/* The second half of encoder_encode, for what encoder_plain has made. */
int encoder_improve(struct encoder *encoder, unsigned zstd_level, void *scratch,
                    struct encoded *encoded);

#define ENCODER_NO_GAIN 1

/* The step beneath, for data that would take `plain_units`; so many, up to a chunk, must fit in
 * `scratch`. Sets the size and the sum in `frame`, or returns ENCODER_NO_GAIN. */
int encoder_compress(struct encoder *encoder, unsigned zstd_level, const void *data, size_t size,
                     uint64_t plain_units, void *scratch, struct disk_extent *frame);

/* A hash of an extent's data, however that is stored, or 0 if it cannot be told without reading. */
uint32_t encoder_hint(const struct disk_extent *extent);

void encoder_free(struct encoder *encoder);

#define ENCODER_POOL_SIZE 16U

/* Encoders for any thread to borrow. */
struct encoder_pool {
    struct pooled_encoder {
        pthread_mutex_t lock;
        struct encoder encoder;
    } slots[ENCODER_POOL_SIZE];
};

void encoder_pool_init(struct encoder_pool *pool);
void encoder_pool_free(struct encoder_pool *pool);

/* encoder_encode with a borrowed encoder. */
int encoder_pool_encode(struct encoder_pool *pool, unsigned zstd_level, const void *data,
                        size_t size, void *scratch, struct encoded *encoded);

/* Encodes `size` bytes, a chunk at a time. Free *chunks, which has the compressed bytes too, also
 * after an error. It is NULL if `size` is 0. */
int encoder_pool_encode_all(struct encoder_pool *pool, unsigned zstd_level, const void *data,
                            size_t size, struct encoded **chunks);

/* Parses "zstd", "zstd:LEVEL" or "none" (level 0). */
int encoder_parse_level(const char *text, unsigned *zstd_level, struct error *error);
