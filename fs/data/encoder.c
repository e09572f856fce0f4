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

int encoder_encode(struct encoder *encoder, unsigned zstd_level, const void *data, size_t size,
                   void *scratch, struct encoded *encoded)
{
    /* Compressed data costs more to read in part, so it has to save a unit, and 1/32 at least. */
    size_t worthwhile = round_down(size - 1 - size / 32, UNIT_BYTES);
    if (zstd_level == 0 || worthwhile == 0) {
        encoder_plain(data, size, encoded);
        return 0;
    }
    if (!encoder->zstd)
        encoder->zstd = ZSTD_createCCtx();
    if (!encoder->zstd)
        return -ENOMEM;
    size_t stored = ZSTD_compressCCtx(encoder->zstd, scratch, size, data, size, (int)zstd_level);
    if (ZSTD_getErrorCode(stored) == ZSTD_error_memory_allocation)
        return -ENOMEM;
    if (ZSTD_isError(stored) || stored > worthwhile)
        encoder_plain(data, size, encoded);
    else
        *encoded = (struct encoded){.extent = {.length = put32((uint32_t)size),
                                               .stored = put32((uint32_t)stored),
                                               .codec = CODEC_ZSTD,
                                               .sums = {put64(checksum_bytes(scratch, stored))}},
                                    .stored = scratch,
                                    .plain = data};
    return 0;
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
    *chunks = count ? malloc(count * sizeof **chunks + size) : NULL;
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
