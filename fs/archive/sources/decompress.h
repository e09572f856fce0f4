/* Undoes gzip and zstd. libarchive could, but it does not verify gzip's checksum, and takes a zstd
 * stream with a window over 128 MiB for damaged. */
#pragma once

#define ZLIB_CONST

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <zlib.h>
#include <zstd.h>

enum decompress_method {
    DECOMPRESS_NONE,
    DECOMPRESS_GZIP,
    DECOMPRESS_ZSTD,
};

/* The method of the stream that starts with these bytes. */
enum decompress_method decompress_detect(const uint8_t *start, size_t size);

struct decompressor {
    /* Set these three, and zero the rest. `read` gives a block's size, 0 or a negative errno. */
    enum decompress_method method;
    ssize_t (*read)(void *context, const void **block);
    void *context;

    /* Known at the end. */
    bool has_trailer; /* something follows that is neither padding nor another frame */
    bool end_is_sure; /* a stream of several frames could have been cut between two */

    ZSTD_inBuffer in;
    z_stream gzip;
    ZSTD_DStream *zstd;
    uint64_t frames, frame_bytes; /* the frames that have ended, and the output of this one */
    bool started, between_frames;
    uint8_t output[128 * 1024];
};

/* Like `read`, for the decompressed bytes. Returns -EILSEQ if the stream is truncated or damaged,
 * and -EFBIG if its window is larger than libzstd takes. */
ssize_t decompress_read(struct decompressor *decompressor, const void **block);

void decompress_free(struct decompressor *decompressor);
