/* Inflates gzip. libarchive could, but it does not verify the checksum. */
#pragma once

#define ZLIB_CONST

#include <stdbool.h>
#include <sys/types.h>
#include <zlib.h>

#define GZIP_MAGIC "\x1f\x8b\x08"

struct gunzip {
    /* Set these two, and zero the rest. `read` gives a block's size, 0 or a negative errno. */
    ssize_t (*read)(void *context, const void **block);
    void *context;

    z_stream stream;
    bool started, between_members;
    Bytef output[128 * 1024];
};

/* Like `read`, for the inflated bytes. Returns -EILSEQ if the stream is truncated or damaged. */
ssize_t gunzip_read(struct gunzip *gunzip, const void **block);

void gunzip_free(struct gunzip *gunzip);
