#include "data/blob.h"

#include "data/data.h"

#include <stdlib.h>

/* The rest of a larger file is compressed during its operation, which needs no memory. */
#define PREPARED_BYTES (8 * MIB)

static bool is_compressed(const struct volume *volume, size_t size)
{
    return volume->zstd_level && size > UNIT_BYTES;
}

int blob_prepare(struct volume *volume, const void *data, size_t size, struct blob *blob)
{
    const size_t prepared = is_compressed(volume, size) ? min_u64(size, PREPARED_BYTES) : 0;
    *blob = (struct blob){data, size, NULL, div_up(prepared, CHUNK_BYTES)};
    return encoder_pool_encode_all(volume->encoders, volume->zstd_level, data, prepared,
                                   &blob->chunks);
}

void blob_free(struct blob *blob)
{
    free(blob->chunks);
}

NOINLINE static int compress_and_store(struct volume *volume, struct inode *inode,
                                       const struct blob *blob, uint64_t offset)
{
    uint8_t scratch[CHUNK_BYTES];
    struct encoded encoded;
    const struct latch_ticket ticket = latch_pause();
    int err = encoder_pool_encode(volume->encoders, volume->zstd_level, blob->data + offset,
                                  min_u64(CHUNK_BYTES, blob->size - offset), scratch, &encoded);
    latch_resume(ticket);
    return err ? err : data_store(volume, inode, offset / PAGE_BYTES, &encoded);
}

int blob_store(struct volume *volume, struct inode *inode, const struct blob *blob)
{
    if (blob->chunk_count == 0)
        return data_write_range(volume, inode, 0, blob->data, blob->size, NULL);
    TRY(data_resize(volume, inode, blob->size));
    for (size_t i = 0; i * CHUNK_BYTES < blob->size; i++)
        TRY(i < blob->chunk_count ? data_store(volume, inode, i * CHUNK_PAGES, &blob->chunks[i])
                                  : compress_and_store(volume, inode, blob, i * CHUNK_BYTES));
    return 0;
}
