#include "archive/sources/gunzip.h"

#include <errno.h>

#define EXPECT_GZIP 16 /* added to the window's bits */

/* Returns 1 if there are bytes to inflate, or 0 at the end. */
static ssize_t refill(struct gunzip *gunzip)
{
    z_stream *stream = &gunzip->stream;
    for (;;) {
        /* Tape blocks are padded with zeros. */
        for (; gunzip->between_members && stream->avail_in > 0 && !*stream->next_in;
             stream->avail_in--)
            stream->next_in++;
        if (stream->avail_in > 0)
            return 1;
        const void *block;
        ssize_t got = gunzip->read(gunzip->context, &block);
        if (got <= 0)
            return got < 0 || gunzip->between_members ? got : -EILSEQ;
        stream->next_in = block;
        stream->avail_in = (uInt)got;
    }
}

ssize_t gunzip_read(struct gunzip *gunzip, const void **block)
{
    z_stream *stream = &gunzip->stream;
    if (!gunzip->started && inflateInit2(stream, MAX_WBITS + EXPECT_GZIP) != Z_OK)
        return -ENOMEM;
    gunzip->started = true;
    *block = stream->next_out = gunzip->output;
    stream->avail_out = sizeof gunzip->output;
    while (stream->next_out == gunzip->output) {
        ssize_t more = refill(gunzip);
        if (more <= 0)
            return more;
        /* As for gzip itself, what follows a member and is no other one ends the stream. */
        if (gunzip->between_members && *stream->next_in != (Bytef)GZIP_MAGIC[0])
            return 0;
        int result = inflate(stream, Z_NO_FLUSH);
        if (result != Z_OK && result != Z_STREAM_END)
            return result == Z_MEM_ERROR ? -ENOMEM : -EILSEQ;
        gunzip->between_members = result == Z_STREAM_END;
        if (gunzip->between_members)
            inflateReset(stream);
    }
    return stream->next_out - gunzip->output;
}

void gunzip_free(struct gunzip *gunzip)
{
    if (gunzip->started)
        inflateEnd(&gunzip->stream);
}
