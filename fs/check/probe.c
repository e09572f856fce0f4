#include "check/probe.h"

#include "data/decoder.h"

int probe_extent(struct volume *volume, const struct disk_extent *extent,
                 const struct prober *prober)
{
    uint8_t bytes[CHUNK_BYTES];
    const size_t length = get32(extent->length);
    int err = decoder_read(volume->decoder, &volume->store, extent, 0, bytes, length);
    if (!error_is_damage(err))
        return err || !prober->good ? err : prober->good(prober->context, 0, length, bytes);
    if (extent->codec != CODEC_PAGED)
        return prober->bad(prober->context, 0, length);

    for (size_t start = 0, at = 0; start < length; at += PAGE_BYTES) {
        size_t size = at < length ? min_u64(PAGE_BYTES, length - at) : 0;
        err =
            size ? decoder_read(volume->decoder, &volume->store, extent, at, bytes + at, size) : 0;
        if (err && !error_is_damage(err))
            return err;
        if (size && !err)
            continue;
        if (start < at && prober->good)
            TRY(prober->good(prober->context, start, min_u64(at, length) - start, bytes + start));
        if (size)
            TRY(prober->bad(prober->context, at, size));
        start = at + PAGE_BYTES;
    }
    return 0;
}
