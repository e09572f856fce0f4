#include "data/decoder.h"

#include "format/checksum.h"
#include "store/query.h"

#include <stdlib.h>
#include <zstd.h>

void decoder_init(struct decoder *decoder)
{
    for (unsigned i = 0; i < DECODER_SLOTS; i++) {
        pthread_mutex_init(&decoder->contexts[i].lock, NULL);
        pthread_mutex_init(&decoder->slots[i].lock, NULL);
    }
}

void decoder_free(struct decoder *decoder)
{
    for (unsigned i = 0; i < DECODER_SLOTS; i++) {
        ZSTD_freeDCtx(decoder->contexts[i].zstd);
        free(decoder->slots[i].plain);
        pthread_mutex_destroy(&decoder->contexts[i].lock);
        pthread_mutex_destroy(&decoder->slots[i].lock);
    }
}

void decoder_lock_all(struct decoder *decoder)
{
    for (unsigned i = 0; i < DECODER_SLOTS; i++)
        pthread_mutex_lock(&decoder->slots[i].lock);
    for (unsigned i = 0; i < DECODER_SLOTS; i++)
        pthread_mutex_lock(&decoder->contexts[i].lock);
}

void decoder_unlock_all(struct decoder *decoder)
{
    for (unsigned i = 0; i < DECODER_SLOTS; i++) {
        pthread_mutex_unlock(&decoder->contexts[i].lock);
        pthread_mutex_unlock(&decoder->slots[i].lock);
    }
}

/* `offset` is at a page, and the range ends at a page or at the extent's end. */
static int read_pages(struct store *store, const struct disk_extent *extent, size_t offset,
                      uint8_t *buffer, size_t size)
{
    TRY(store_read_data(store, get64(extent->addr), offset, buffer, size));
    for (size_t at = 0; at < size; at += PAGE_BYTES)
        if (checksum_bytes(buffer + at, min_u64(PAGE_BYTES, size - at)) !=
            get64(extent->sums[(offset + at) / PAGE_BYTES]))
            return ERR_CHECKSUM;
    return 0;
}

static int read_whole(struct store *store, const struct disk_extent *extent, uint8_t *buffer)
{
    TRY(store_read_data(store, get64(extent->addr), 0, buffer, get32(extent->stored)));
    return checksum_bytes(buffer, get32(extent->stored)) == get64(extent->sums[0]) ? 0
                                                                                   : ERR_CHECKSUM;
}

int decoder_read_stored(struct store *store, const struct disk_extent *extent, void *buffer)
{
    return extent->codec == CODEC_PAGED
               ? read_pages(store, extent, 0, buffer, get32(extent->stored))
               : read_whole(store, extent, buffer);
}

/* The first free one, which is the likeliest to be in the processor's cache. */
static struct decoding_context *lock_context(struct decoder *decoder)
{
    struct decoding_context *context = decoder->contexts;
    for (; context < &decoder->contexts[DECODER_SLOTS - 1]; context++)
        if (pthread_mutex_trylock(&context->lock) == 0)
            return context;
    pthread_mutex_lock(&context->lock);
    return context;
}

static int decompress(struct decoder *decoder, const struct disk_extent *extent, const void *frame,
                      void *plain, size_t capacity, size_t *size)
{
    struct decoding_context *context = lock_context(decoder);
    if (!context->zstd)
        context->zstd = ZSTD_createDCtx();
    int err = -ENOMEM;
    if (context->zstd) {
        *size = ZSTD_decompressDCtx(context->zstd, plain, capacity, frame, get32(extent->stored));
        err = ZSTD_isError(*size) ? ERR_STRUCTURE : 0;
    }
    pthread_mutex_unlock(&context->lock);
    return err;
}

static struct disk_ptr source_of(const struct disk_extent *extent)
{
    return (struct disk_ptr){extent->addr, extent->birth, extent->sums[0]};
}

static int fill_slot(struct decoder *decoder, struct decoded *slot,
                     const struct disk_extent *extent, const void *frame)
{
    slot->source = (struct disk_ptr){0};
    if (!slot->plain)
        slot->plain = malloc(CHUNK_BYTES);
    if (!slot->plain)
        return -ENOMEM;
    TRY(decompress(decoder, extent, frame, slot->plain, CHUNK_BYTES, &slot->size));
    slot->source = source_of(extent);
    return 0;
}

/* Copies from the extent's slot. If that holds another, it is filled from `frame`; without one the
 * result is -ENOENT. No device call is made under a slot's lock. */
static int read_slot(struct decoder *decoder, const struct disk_extent *extent, const void *frame,
                     size_t offset, void *buffer, size_t size)
{
    const struct disk_ptr source = source_of(extent);
    struct decoded *slot = &decoder->slots[get64(source.sum) % DECODER_SLOTS];
    int err = 0;
    pthread_mutex_lock(&slot->lock);
    if (memcmp(&slot->source, &source, sizeof source) != 0)
        err = frame ? fill_slot(decoder, slot, extent, frame) : -ENOENT;
    if (!err && slot->size < get32(extent->length))
        err = ERR_STRUCTURE;
    if (!err)
        memcpy(buffer, slot->plain + offset, size);
    pthread_mutex_unlock(&slot->lock);
    return err;
}

NOINLINE static int read_compressed(struct decoder *decoder, struct store *store,
                                    const struct disk_extent *extent, size_t offset, void *buffer,
                                    size_t size)
{
    int err = read_slot(decoder, extent, NULL, offset, buffer, size);
    if (err != -ENOENT)
        return err;
    uint8_t frame[CHUNK_BYTES];
    TRY(read_whole(store, extent, frame));
    if (size == get32(extent->length)) {
        size_t got;
        err = decompress(decoder, extent, frame, buffer, size, &got);
        /* The frame of an extent that was cut short does not fit. */
        if (err != ERR_STRUCTURE)
            return err || got == size ? err : ERR_STRUCTURE;
    }
    return read_slot(decoder, extent, frame, offset, buffer, size);
}

/* For a range that is not all that its checksums cover. */
NOINLINE static int read_part(struct store *store, const struct disk_extent *extent, size_t offset,
                              void *buffer, size_t size)
{
    uint8_t scratch[CHUNK_BYTES];
    const size_t start = extent->codec == CODEC_WHOLE ? 0 : round_down(offset, PAGE_BYTES);
    const size_t end = min_u64(round_up(offset + size, PAGE_BYTES), get32(extent->length));
    TRY(extent->codec == CODEC_WHOLE ? read_whole(store, extent, scratch)
                                     : read_pages(store, extent, start, scratch, end - start));
    memcpy(buffer, scratch + (offset - start), size);
    return 0;
}

static int read_plain(struct store *store, const struct disk_extent *extent, size_t offset,
                      void *buffer, size_t size)
{
    const bool whole_pages = extent->codec == CODEC_PAGED && offset % PAGE_BYTES == 0 &&
                             (size % PAGE_BYTES == 0 || offset + size == get32(extent->length));
    return whole_pages ? read_pages(store, extent, offset, buffer, size)
                       : read_part(store, extent, offset, buffer, size);
}

int decoder_read(struct decoder *decoder, struct store *store, const struct disk_extent *extent,
                 size_t offset, void *buffer, size_t size)
{
    assert(offset + size <= get32(extent->length));
    const struct latch_ticket ticket = latch_pause();
    int err = extent->codec == CODEC_ZSTD
                  ? read_compressed(decoder, store, extent, offset, buffer, size)
                  : read_plain(store, extent, offset, buffer, size);
    latch_resume(ticket);
    return err && latch_is_stale() ? query_restart(err) : err;
}
