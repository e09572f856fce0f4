#include "data/decoder.h"

#include "format/checksum.h"
#include "store/query.h"

#include <stdlib.h>
#include <zstd.h>

#define CACHE_SHARE 8U

void decoder_init(struct decoder *decoder, uint64_t cache_bytes)
{
    const uint64_t ways = cache_bytes / CACHE_SHARE / CHUNK_BYTES / DECODER_SLOTS;
    decoder->ways = (unsigned)min_u64(max_u64(ways, 1), DECODER_MAX_WAYS);
    for (unsigned i = 0; i < DECODER_SLOTS; i++) {
        pthread_mutex_init(&decoder->contexts[i].lock, NULL);
        pthread_mutex_init(&decoder->slots[i].lock, NULL);
    }
}

void decoder_free(struct decoder *decoder)
{
    for (unsigned i = 0; i < DECODER_SLOTS; i++) {
        ZSTD_freeDCtx(decoder->contexts[i].zstd);
        for (unsigned way = 0; way < decoder->ways; way++)
            free(decoder->slots[i].frames[way].plain);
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
            return store_doubt(store, get64(extent->addr), ERR_CHECKSUM);
    return 0;
}

static int read_whole(struct store *store, const struct disk_extent *extent, uint8_t *buffer)
{
    TRY(store_read_data(store, get64(extent->addr), 0, buffer, get32(extent->stored)));
    return checksum_bytes(buffer, get32(extent->stored)) == get64(extent->sums[0])
               ? 0
               : store_doubt(store, get64(extent->addr), ERR_CHECKSUM);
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

static bool holds(const struct decoded *decoded, const struct disk_extent *extent)
{
    return decoded->size > 0 && decoded->addr == get64(extent->addr) &&
           decoded->sum == get64(extent->sums[0]) && decoded->stored == get32(extent->stored);
}

static int fill(struct decoder *decoder, struct decoded *decoded, const struct disk_extent *extent,
                const void *frame)
{
    size_t size = 0;
    decoded->size = 0;
    if (!decoded->plain)
        decoded->plain = malloc(CHUNK_BYTES);
    TRY(decoded->plain ? decompress(decoder, extent, frame, decoded->plain, CHUNK_BYTES, &size)
                       : -ENOMEM);
    *decoded = (struct decoded){decoded->plain, size, get64(extent->addr), get64(extent->sums[0]),
                                get32(extent->stored)};
    return 0;
}

/* Brings the extent's frame to the front of the set, in place of the oldest if it is not there. */
static int bring_forward(struct decoder *decoder, struct frame_set *set,
                         const struct disk_extent *extent, const void *frame)
{
    unsigned way = 0;
    while (way + 1 < decoder->ways && !holds(&set->frames[way], extent))
        way++;
    if (!holds(&set->frames[way], extent))
        TRY(frame ? fill(decoder, &set->frames[way], extent, frame) : -ENOENT);
    const struct decoded found = set->frames[way];
    memmove(&set->frames[1], &set->frames[0], way * sizeof found);
    set->frames[0] = found;
    return found.size < extent_offset(extent) + get32(extent->length) ? ERR_STRUCTURE : 0;
}

/* Copies from the decompressed frame. If that is not kept, it is made from `frame`; without one the
 * result is -ENOENT. No device call is made under a set's lock. */
static int read_kept(struct decoder *decoder, const struct disk_extent *extent, const void *frame,
                     size_t offset, void *buffer, size_t size)
{
    struct frame_set *set = &decoder->slots[get64(extent->sums[0]) % DECODER_SLOTS];
    pthread_mutex_lock(&set->lock);
    int err = bring_forward(decoder, set, extent, frame);
    if (!err)
        memcpy(buffer, set->frames[0].plain + extent_offset(extent) + offset, size);
    pthread_mutex_unlock(&set->lock);
    return err;
}

NOINLINE static int read_frame(struct decoder *decoder, struct store *store,
                               const struct disk_extent *extent, size_t offset, void *buffer,
                               size_t size)
{
    uint8_t frame[CHUNK_BYTES];
    TRY(read_whole(store, extent, frame));
    if (extent_offset(extent) > 0 || size != get32(extent->length) ||
        size != ZSTD_getFrameContentSize(frame, get32(extent->stored)))
        return read_kept(decoder, extent, frame, offset, buffer, size);
    size_t got;
    TRY(decompress(decoder, extent, frame, buffer, size, &got));
    return got == size ? 0 : ERR_STRUCTURE;
}

static int read_compressed(struct decoder *decoder, struct store *store,
                           const struct disk_extent *extent, size_t offset, void *buffer,
                           size_t size)
{
    int err = read_kept(decoder, extent, NULL, offset, buffer, size);
    return err == -ENOENT ? read_frame(decoder, store, extent, offset, buffer, size) : err;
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
    if (extent->codec == CODEC_SLICE && store_is_format1(store))
        return ERR_STRUCTURE;
    const struct latch_ticket ticket = latch_pause();
    int err = extent_is_frame(extent)
                  ? read_compressed(decoder, store, extent, offset, buffer, size)
                  : read_plain(store, extent, offset, buffer, size);
    latch_resume(ticket);
    return err && latch_is_stale() ? query_restart(err) : err;
}
