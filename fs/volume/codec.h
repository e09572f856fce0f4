/* Turns file data into what an extent stores, and back: checksums and compression. */
#pragma once

#include "store/store.h"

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
 * which needs room for `size` bytes, unless that saves too little. Takes no lock.
 */
int encode(struct encoder *encoder, unsigned zstd_level, const void *data, size_t size,
           void *scratch, struct encoded *encoded);

/* Encodes without compression. */
void encode_plain(const void *data, size_t size, struct encoded *encoded);

void encoder_free(struct encoder *encoder);

/* Parses "zstd", "zstd:LEVEL" or "none" (level 0). */
int compression_parse(const char *text, unsigned *zstd_level, struct error *error);

#define DECODER_SLOTS 16U

/* For any number of threads. It keeps the last few chunks that were read only in part. */
struct decoder {
    struct decoding_context {
        pthread_mutex_t lock;
        struct ZSTD_DCtx_s *zstd;
    } contexts[DECODER_SLOTS];
    struct decoded {
        pthread_mutex_t lock;
        uint8_t *plain;
        size_t size;
        struct disk_ptr source;
    } slots[DECODER_SLOTS];
};

void decoder_init(struct decoder *decoder);
void decoder_free(struct decoder *decoder);

/* Reads and verifies bytes of an extent, which must lie within its length. Needs the store's lock.
 */
int decode(struct decoder *decoder, struct store *store, const struct disk_extent *extent,
           size_t offset, void *buffer, size_t size);
