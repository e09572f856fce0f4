/*
 * Packs blocks while their generation is sealed. That happens in two cases.
 *
 * P1. A batch that wants a small image sets `store->packing`. Its new blocks then have no address
 *     until they are sealed, when their size is known. It ends its packing with a spill. That may
 *     find no room, and then changes nothing.
 *
 * P2. A change writes a packed block as a page, and frees less than one. On a full image that would
 *     use up the reserve, so there the changed blocks are packed again; see squeeze.h.
 */
#pragma once

#include "store/squeeze.h"
#include "store/store.h"

/* The blocks of P1 have addresses from here up. */
#define PACKER_UNPLACED (UINT64_C(1) << 50)

/* Starts zeroed. */
struct packer {
    struct store *store;
    bool squeezing; /* P2 */
    struct squeeze squeeze;
    struct ZSTD_CCtx_s *zstd;
    range_array pages;    /* taken for blocks that did not compress */
    range_array runs;     /* taken for those that did */
    ARRAY(uint8_t) bytes; /* of the runs, one after the other */
};

/* The next three need the lock. */

int packer_start(struct packer *packer, struct store *store);

/* Gives a block, whose children are done, its final address and its sum. */
int packer_finish_block(struct packer *packer, struct disk_block *block);

/* Gives back the space that P1 has taken. */
void packer_undo(struct packer *packer);

/* Writes the blocks that were packed. The caller writes those that are pages. */
int packer_write(const struct packer *packer);

void packer_free(struct packer *packer);
