#include "data/encoder.h"

#include "base/blocking.h"
#include "base/size.h"
#include "format/checksum.h"

#include <stdlib.h>
#include <zstd.h>
#include <zstd_errors.h>

void encoder_plain(const void *data, size_t size, struct encoded *encoded)
{
    *encoded = (struct encoded){.extent = {.length = put32((uint32_t)size),
                                           .stored = put32((uint32_t)size),
                                           .codec = CODEC_PAGED},
                                .stored = data,
                                .plain = data};
    for (size_t at = 0; at < size; at += PAGE_BYTES)
        encoded->extent.sums[at / PAGE_BYTES] =
            put64(checksum_bytes((const uint8_t *)data + at, min_u64(PAGE_BYTES, size - at)));
}

uint32_t encoder_hint(const struct disk_extent *extent)
{
    if (extent->codec != CODEC_PAGED)
        return extent->codec == CODEC_SLICE ? get32(extent->slice.hint) : 0;
    return (uint32_t)max_u64(
        (uint32_t)checksum_bytes(extent->sums, extent_pages(extent) * sizeof(le64)), 1);
}

int encoder_compress(struct encoder *encoder, unsigned zstd_level, const void *data, size_t size,
                     uint64_t plain_units, void *scratch, struct disk_extent *frame)
{
    /* Compressed data costs more to read in part, so it has to save a unit, and 1/32 at least. */
    const uint64_t worthwhile = plain_units - 1 - plain_units / 32;
    if (zstd_level == 0 || worthwhile == 0)
        return ENCODER_NO_GAIN;
    if (!encoder->zstd)
        encoder->zstd = ZSTD_createCCtx();
    if (!encoder->zstd)
        return -ENOMEM;
    const size_t room = min_u64(CHUNK_BYTES, plain_units * UNIT_BYTES);
    const size_t stored =
        ZSTD_compressCCtx(encoder->zstd, scratch, room, data, size, (int)zstd_level);
    if (ZSTD_getErrorCode(stored) == ZSTD_error_memory_allocation)
        return -ENOMEM;
    if (ZSTD_isError(stored) || stored > worthwhile * UNIT_BYTES)
        return ENCODER_NO_GAIN;
    frame->stored = put32((uint32_t)stored);
    frame->slice.sum = put64(checksum_bytes(scratch, stored));
    return 0;
}

int encoder_improve(struct encoder *encoder, unsigned zstd_level, void *scratch,
                    struct encoded *encoded)
{
    struct disk_extent *extent = &encoded->extent;
    const size_t size = get32(extent->length);
    const uint32_t hint = zstd_level ? encoder_hint(extent) : 0;
    int err = encoder_compress(encoder, zstd_level, encoded->plain, size, extent_units(extent),
                               scratch, extent);
    if (err)
        return err == ENCODER_NO_GAIN ? 0 : err;
    extent_slice(extent, 0, size, hint);
    encoded->stored = scratch;
    return 0;
}

int encoder_encode(struct encoder *encoder, unsigned zstd_level, const void *data, size_t size,
                   void *scratch, struct encoded *encoded)
{
    encoder_plain(data, size, encoded);
    return encoder_improve(encoder, zstd_level, scratch, encoded);
}

void encoder_free(struct encoder *encoder)
{
    ZSTD_freeCCtx(encoder->zstd);
    encoder->zstd = NULL;
}

void encoder_pool_init(struct encoder_pool *pool)
{
    for (unsigned i = 0; i < ENCODER_POOL_SIZE; i++)
        pthread_mutex_init(&pool->slots[i].lock, NULL);
}

void encoder_pool_free(struct encoder_pool *pool)
{
    for (unsigned i = 0; i < ENCODER_POOL_SIZE; i++) {
        encoder_free(&pool->slots[i].encoder);
        pthread_mutex_destroy(&pool->slots[i].lock);
    }
}

static struct pooled_encoder *borrow(struct encoder_pool *pool)
{
    struct pooled_encoder *slot = pool->slots;
    for (; slot < &pool->slots[ENCODER_POOL_SIZE - 1]; slot++)
        if (pthread_mutex_trylock(&slot->lock) == 0)
            return slot;
    blocking_lock(&slot->lock);
    return slot;
}

int encoder_pool_encode(struct encoder_pool *pool, unsigned zstd_level, const void *data,
                        size_t size, void *scratch, struct encoded *encoded)
{
    struct pooled_encoder *slot = borrow(pool);
    int err = encoder_encode(&slot->encoder, zstd_level, data, size, scratch, encoded);
    pthread_mutex_unlock(&slot->lock);
    return err;
}

int encoder_pool_encode_all(struct encoder_pool *pool, unsigned zstd_level, const void *data,
                            size_t size, struct encoded **chunks)
{
    const size_t count = div_up(size, CHUNK_BYTES);
    *chunks = count ? malloc(count * sizeof **chunks + round_up(size, UNIT_BYTES)) : NULL;
    if (!*chunks)
        return count ? -ENOMEM : 0;
    uint8_t *scratch = (uint8_t *)(*chunks + count);
    for (size_t i = 0, at = 0; i < count; i++, at += CHUNK_BYTES)
        TRY(encoder_pool_encode(pool, zstd_level, (const uint8_t *)data + at,
                                min_u64(CHUNK_BYTES, size - at), scratch + at, &(*chunks)[i]));
    return 0;
}

int encoder_parse_level(const char *text, unsigned *zstd_level, struct error *error)
{
    uint64_t level = DEFAULT_ZSTD_LEVEL;
    if (strcmp(text, "none") == 0)
        level = 0;
    else if (strcmp(text, "zstd") != 0 &&
             (strncmp(text, "zstd:", 5) != 0 ||
              size_parse_number(text + 5, 1, MAX_LEVEL_ZSTD, &level) != 0))
        return ERROR_SET(
            error, -EINVAL,
            "'%s' is not a compression; use none, zstd, or zstd:LEVEL with a level from 1 to %u",
            text, MAX_LEVEL_ZSTD);
    *zstd_level = (unsigned)level;
    return 0;
}
