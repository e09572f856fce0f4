#include "store/packer.h"

#include "format/checksum.h"
#include "format/packed.h"

#include <zstd.h>

/* The second is slow, but makes up for what a change adds, so that a block keeps its size. */
#define ZSTD_LEVEL 3
#define SQUEEZING_ZSTD_LEVEL 13

int packer_start(struct packer *packer, struct store *store)
{
    packer->store = store;
    packer->squeezing = store->unpacked && store->unplaced == 0 && store->mode != STORE_REPAIR &&
                        space_fill_reserve(&store->space) == -ENOSPC;
    return packer->squeezing ? squeeze_start(&packer->squeeze, &store->space) : 0;
}

static int place_page(struct packer *packer, struct disk_block *block)
{
    uint64_t addr;
    TRY(ARRAY_RESERVE(&packer->pages, 1));
    TRY(space_take(&packer->store->space, PAGE_UNITS, &addr));
    block->header.addr = put64(addr);
    return ARRAY_PUSH(&packer->pages, (struct range){addr, PAGE_UNITS});
}

static int place_packed(struct packer *packer, struct packed_block *packed, uint64_t units)
{
    struct space *space = &packer->store->space;
    range_array *runs = &packer->runs;
    uint64_t addr = get64(packed->header.addr);
    TRY(ARRAY_RESERVE(runs, 1));
    TRY(ARRAY_RESERVE(&packer->bytes, units * UNIT_BYTES));
    TRY(packer->squeezing ? squeeze_block(&packer->squeeze, units, &addr)
                          : space_take(space, units, &addr));
    packed_place(packed, addr, units);
    memcpy(packer->bytes.items + packer->bytes.count, packed, units * UNIT_BYTES);
    packer->bytes.count += units * UNIT_BYTES;

    struct range *last = runs->count ? &runs->items[runs->count - 1] : NULL;
    if (!last || last->addr + last->units != addr)
        return ARRAY_PUSH(runs, (struct range){addr, units});
    last->units += units;
    return 0;
}

static int try_packing(struct packer *packer, struct disk_block *block, uint64_t *units)
{
    struct packed_block packed;
    if (!verify_block(block))
        return ERR_STRUCTURE;
    if (!packer->zstd)
        packer->zstd = ZSTD_createCCtx();
    TRY(packer->zstd
            ? packed_compress(packer->zstd, packer->squeezing ? SQUEEZING_ZSTD_LEVEL : ZSTD_LEVEL,
                              block, &packed, units)
            : -ENOMEM);
    if (*units == PAGE_UNITS)
        return 0;
    TRY(place_packed(packer, &packed, *units));
    block->header = packed.header;
    return 0;
}

int packer_finish_block(struct packer *packer, struct disk_block *block)
{
    const bool unplaced = get64(block->header.addr) >= PACKER_UNPLACED;
    uint64_t units = PAGE_UNITS;
    if (unplaced || (packer->squeezing && block_is_of_view(block->header.type)))
        TRY(try_packing(packer, block, &units));
    if (units < PAGE_UNITS)
        return 0;
    if (unplaced)
        TRY(place_page(packer, block));
    block->header.sum = put64(checksum_block(block));
    return 0;
}

static void give_back(struct space *space, range_array *ranges)
{
    for (size_t i = 0; i < ranges->count; i++)
        space_free_now(space, ranges->items[i].addr, ranges->items[i].units);
    ranges->count = 0;
}

void packer_undo(struct packer *packer)
{
    give_back(&packer->store->space, &packer->pages);
    give_back(&packer->store->space, &packer->runs);
}

int packer_write(const struct packer *packer)
{
    const uint8_t *bytes = packer->bytes.items;
    for (size_t i = 0; i < packer->runs.count; i++) {
        const struct range run = packer->runs.items[i];
        TRY(device_write(packer->store->device, bytes, run.units * UNIT_BYTES,
                         run.addr * UNIT_BYTES));
        bytes += run.units * UNIT_BYTES;
    }
    return 0;
}

void packer_free(struct packer *packer)
{
    ZSTD_freeCCtx(packer->zstd);
    squeeze_free(&packer->squeeze);
    ARRAY_FREE(&packer->pages);
    ARRAY_FREE(&packer->runs);
    ARRAY_FREE(&packer->bytes);
}
