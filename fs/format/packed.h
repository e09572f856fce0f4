/*
 * Packed blocks, which take 1 to 7 units: the header as it is, then the rest as one zstd frame. The
 * header's sum covers the stored units, so nothing is decompressed before it is verified.
 */
#pragma once

#include "format/layout.h"

#define MAX_PACKED_BYTES (PAGE_BYTES - UNIT_BYTES)

struct packed_block {
    struct disk_header header;
    uint8_t frame[MAX_PACKED_BYTES - sizeof(struct disk_header)];
};

struct ZSTD_CCtx_s;

/* Sets `units` to what the result takes, or to PAGE_UNITS if the block is better left as it is. */
int packed_compress(struct ZSTD_CCtx_s *zstd, int level, const struct disk_block *block,
                    struct packed_block *packed, uint64_t *units);

/* Gives it its address, and then its sum. */
void packed_place(struct packed_block *packed, uint64_t addr, uint64_t units);

/* As verify_read, for the `units` units read from `addr`. May also return -ENOMEM. */
int packed_read(const struct packed_block *packed, uint64_t image, uint64_t addr, uint64_t units,
                struct disk_block *block);
