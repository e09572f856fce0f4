#include "format/packed.h"

#include "base/error.h"
#include "format/checksum.h"
#include "format/verify.h"

#include <zstd.h>
#include <zstd_errors.h>

#define REST_BYTES (PAGE_BYTES - sizeof(struct disk_header))

int packed_compress(struct ZSTD_CCtx_s *zstd, int level, const struct disk_block *block,
                    struct packed_block *packed, uint64_t *units)
{
    const size_t size =
        ZSTD_compressCCtx(zstd, packed->frame, sizeof packed->frame,
                          (const uint8_t *)block + sizeof block->header, REST_BYTES, level);
    *units = PAGE_UNITS;
    if (ZSTD_isError(size))
        return ZSTD_getErrorCode(size) == ZSTD_error_memory_allocation ? -ENOMEM : 0;
    packed->header = block->header;
    memset(packed->frame + size, 0, sizeof packed->frame - size);
    *units = div_up(sizeof packed->header + size, UNIT_BYTES);
    return 0;
}

static uint64_t sum_of(const struct packed_block *packed, uint64_t units)
{
    return checksum_bytes((const uint8_t *)packed + sizeof(le64),
                          units * UNIT_BYTES - sizeof(le64));
}

void packed_place(struct packed_block *packed, uint64_t addr, uint64_t units)
{
    packed->header.addr = put64(block_address(addr, units));
    packed->header.sum = put64(sum_of(packed, units));
}

int packed_read(const struct packed_block *packed, uint64_t image, uint64_t addr, uint64_t units,
                struct disk_block *block)
{
    const struct disk_header *header = &packed->header;
    if (get64(header->image) != image || get64(header->addr) != block_address(addr, units) ||
        get64(header->sum) != sum_of(packed, units))
        return ERR_CHECKSUM;
    size_t size = ZSTD_findFrameCompressedSize(packed->frame, units * UNIT_BYTES - sizeof *header);
    if (!ZSTD_isError(size))
        size = ZSTD_decompress((uint8_t *)block + sizeof *header, REST_BYTES, packed->frame, size);
    if (ZSTD_getErrorCode(size) == ZSTD_error_memory_allocation)
        return -ENOMEM;
    block->header = *header;
    return size == REST_BYTES && block_is_of_view(header->type) && verify_block(block)
               ? 0
               : ERR_STRUCTURE;
}
