#include "archive/sources/decompress.h"

#include "base/util.h"
#include "format/endian.h"

#include <zstd_errors.h>

#define GZIP_MAGIC "\x1f\x8b\x08"
#define EXPECT_GZIP 16 /* added to the window's bits */

struct frame_start {
    le32 magic;
    le32 size; /* of the rest of a skippable frame */
};

static bool is_skippable(uint32_t magic)
{
    return (magic & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START;
}

enum decompress_method decompress_detect(const uint8_t *start, size_t size)
{
    if (size >= strlen(GZIP_MAGIC) && memcmp(start, GZIP_MAGIC, strlen(GZIP_MAGIC)) == 0)
        return DECOMPRESS_GZIP;
    /* lz4 has the same skippable frames, so the first other one decides. */
    for (uint64_t at = 0; at + sizeof(struct frame_start) <= size;) {
        const struct frame_start *frame = (const void *)(start + at);
        if (!is_skippable(get32(frame->magic)))
            return get32(frame->magic) == ZSTD_MAGICNUMBER ? DECOMPRESS_ZSTD : DECOMPRESS_NONE;
        at += sizeof *frame + get32(frame->size);
    }
    return DECOMPRESS_NONE;
}

static int start(struct decompressor *decompressor)
{
    if (decompressor->method == DECOMPRESS_GZIP)
        return inflateInit2(&decompressor->gzip, MAX_WBITS + EXPECT_GZIP) == Z_OK ? 0 : -ENOMEM;
    decompressor->zstd = ZSTD_createDStream();
    if (!decompressor->zstd)
        return -ENOMEM;
    ZSTD_DCtx_setParameter(decompressor->zstd, ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
    return 0;
}

/* These two return 1 at the end of a frame. */

static int step_gzip(struct decompressor *decompressor, ZSTD_outBuffer *out)
{
    ZSTD_inBuffer *in = &decompressor->in;
    z_stream *stream = &decompressor->gzip;
    stream->next_in = (const Bytef *)in->src + in->pos;
    stream->avail_in = (uInt)(in->size - in->pos);
    stream->next_out = out->dst;
    stream->avail_out = (uInt)out->size;
    int result = inflate(stream, Z_NO_FLUSH);
    in->pos = in->size - stream->avail_in;
    out->pos = out->size - stream->avail_out;
    if (result == Z_STREAM_END)
        return inflateReset(stream) == Z_OK ? 1 : -EILSEQ;
    return result == Z_OK ? 0 : result == Z_MEM_ERROR ? -ENOMEM : -EILSEQ;
}

/* libzstd holds back a frame's last byte of input until it has given all of the output. */
static int step_zstd(struct decompressor *decompressor, ZSTD_outBuffer *out)
{
    size_t result = ZSTD_decompressStream(decompressor->zstd, out, &decompressor->in);
    switch (ZSTD_getErrorCode(result)) {
    case ZSTD_error_no_error:
        return result == 0;
    case ZSTD_error_memory_allocation:
        return -ENOMEM;
    case ZSTD_error_frameParameter_windowTooLarge:
        return -EFBIG;
    case ZSTD_error_prefix_unknown:
        decompressor->has_trailer = true;
        return 0;
    default:
        return -EILSEQ;
    }
}

/* Returns 1 if there are bytes to decompress, or 0 at the end. */
static ssize_t refill(struct decompressor *decompressor)
{
    ZSTD_inBuffer *in = &decompressor->in;
    while (!decompressor->has_trailer) {
        const uint8_t *bytes = in->src;
        /* Tape blocks are padded with zeros. */
        while (decompressor->between_frames && in->pos < in->size && bytes[in->pos] == 0)
            in->pos++;
        if (in->pos < in->size) {
            decompressor->has_trailer = decompressor->between_frames &&
                                        decompressor->method == DECOMPRESS_GZIP &&
                                        bytes[in->pos] != (uint8_t)GZIP_MAGIC[0];
            return !decompressor->has_trailer;
        }
        const void *block;
        ssize_t got = decompressor->read(decompressor->context, &block);
        if (got <= 0)
            return got < 0 || decompressor->between_frames ? got : -EILSEQ;
        *in = (ZSTD_inBuffer){block, (size_t)got, 0};
    }
    return 0;
}

ssize_t decompress_read(struct decompressor *decompressor, const void **block)
{
    if (!decompressor->started)
        TRY(start(decompressor));
    decompressor->started = true;
    ZSTD_outBuffer out = {decompressor->output, sizeof decompressor->output, 0};
    *block = out.dst;
    while (out.pos == 0) {
        ssize_t more = refill(decompressor);
        if (more <= 0)
            return more;
        int result =
            (decompressor->method == DECOMPRESS_GZIP ? step_gzip : step_zstd)(decompressor, &out);
        if (result < 0)
            return result;
        decompressor->frame_bytes += out.pos;
        decompressor->between_frames = result == 1;
        if (decompressor->between_frames) {
            /* bgzip marks the end with an empty frame. */
            decompressor->end_is_sure =
                ++decompressor->frames == 1 ||
                (decompressor->method == DECOMPRESS_GZIP && decompressor->frame_bytes == 0);
            decompressor->frame_bytes = 0;
        }
    }
    return (ssize_t)out.pos;
}

void decompress_free(struct decompressor *decompressor)
{
    if (decompressor->started && decompressor->method == DECOMPRESS_GZIP)
        inflateEnd(&decompressor->gzip);
    ZSTD_freeDStream(decompressor->zstd);
}
