/*
 * Everything keeps its birth and its place in the trees; only addresses, and so the checksums of
 * blocks, change. The oldest snapshot is copied first. Extents are only ever cut down, so whatever
 * a later tree shares lies within something that has been copied already.
 */
#include "volume/compact.h"

#include "format/checksum.h"
#include "format/refs.h"
#include "inode/inode.h"

#include <stdlib.h>

/* No block or extent is longer, so it starts in the bucket of any of its units or the one before.
 */
#define BUCKET_UNITS CHUNK_UNITS

struct move {
    uint64_t from, to;
    le64 sum; /* of a block, at its new place */
    uint32_t units;
    uint32_t next; /* in the bucket; an index plus one */
};

struct copy {
    struct store *from, to;
    struct observer observer;
    struct observer_progress progress;
    ARRAY(struct move) moves; /* only of what a snapshot may hold */
    uint32_t *buckets;
    uint64_t bucket_count, copied_units;
};

static const struct move *find_move(const struct copy *copy, uint64_t addr, uint64_t units)
{
    uint64_t last = min_u64(addr / BUCKET_UNITS + 1, copy->bucket_count);
    for (uint64_t bucket = last - min_u64(last, 2); bucket < last; bucket++) {
        for (uint32_t at = copy->buckets[bucket]; at; at = copy->moves.items[at - 1].next) {
            const struct move *move = &copy->moves.items[at - 1];
            if (move->from <= addr && addr + units <= move->from + move->units)
                return move;
        }
    }
    return NULL;
}

static int record_move(struct copy *copy, struct move move, uint64_t birth)
{
    TRY(observer_advance(&copy->observer, &copy->progress, 0, move.units * UNIT_BYTES));
    /* This ends the copying of a tree that links the same subtree over and over. */
    copy->copied_units += move.units;
    if (copy->copied_units > get64(copy->from->super.used) ||
        move.from / BUCKET_UNITS >= copy->bucket_count)
        return ERR_STRUCTURE;
    if (birth > get64(copy->from->roots.shared_generation))
        return 0;
    if (copy->moves.count == UINT32_MAX)
        return -ENOMEM;
    uint32_t *bucket = &copy->buckets[move.from / BUCKET_UNITS];
    move.next = *bucket;
    TRY(ARRAY_PUSH(&copy->moves, move));
    *bucket = (uint32_t)copy->moves.count;
    return 0;
}

static int copy_data(void *context, struct data_ref ref)
{
    struct copy *copy = context;
    struct move move = {.from = get64(*ref.addr), .units = (uint32_t)ref.units};
    const struct move *earlier = find_move(copy, move.from, ref.units);
    if (earlier) {
        *ref.addr = put64(earlier->to + (move.from - earlier->from));
        return 0;
    }
    uint8_t bytes[CHUNK_BYTES];
    if (ref.units > BUCKET_UNITS)
        return ERR_STRUCTURE;
    TRY(store_read_data(copy->from, move.from, 0, bytes, ref.units * UNIT_BYTES));
    TRY(space_take(&copy->to.space, ref.units, &move.to));
    TRY(txn_write_data(&copy->to, move.to, 0, bytes, ref.units * UNIT_BYTES));
    *ref.addr = put64(move.to);
    return record_move(copy, move, ref.birth);
}

static int copy_block(void *context, struct disk_ptr *ptr, struct block_id id)
{
    struct copy *copy = context;
    const struct move *earlier = find_move(copy, get64(ptr->addr), PAGE_UNITS);
    struct move move =
        earlier ? *earlier : (struct move){.from = get64(ptr->addr), .units = PAGE_UNITS};
    if (!earlier) {
        struct disk_block block;
        TRY(store_copy_block(copy->from, ptr, id, &block));
        TRY(refs_of_block(&block, &(struct ref_visitor){copy_block, copy_data, copy}));
        TRY(space_take_page(&copy->to.space, RESERVE_NONE, &move.to));
        block.header.addr = put64(move.to);
        move.sum = block.header.sum = put64(checksum_block(&block));
        TRY(txn_write_data(&copy->to, move.to, 0, &block, sizeof block));
        TRY(record_move(copy, move, get64(ptr->birth)));
    }
    ptr->addr = put64(move.to);
    ptr->sum = move.sum;
    return 0;
}

static int copy_all(struct copy *copy)
{
    copy->bucket_count = div_up(get64(copy->from->super.length), BUCKET_UNITS);
    copy->buckets = calloc(copy->bucket_count, sizeof *copy->buckets);
    if (!copy->buckets)
        return -ENOMEM;
    TRY(refs_of_roots(&copy->to.roots, &(struct ref_visitor){copy_block, copy_data, copy}));
    copy->to.changed = true;
    TRY(store_commit(&copy->to));
    return store_trim(&copy->to);
}

int compact_volume(struct volume *volume, struct device *device, struct observer observer)
{
    struct copy copy = {.from = &volume->store,
                        .observer = observer,
                        .progress = {.phase = "copying",
                                     .total_bytes = get64(volume->store.super.used) * UNIT_BYTES}};
    struct disk_super super = volume->store.super;
    super.sequence = super.used = put64(0);
    memset(super.map, 0, sizeof super.map);
    int err = store_create(&copy.to, device, &super, 0);
    if (!err)
        err = copy_all(&copy);
    store_close(&copy.to);
    ARRAY_FREE(&copy.moves);
    free(copy.buckets);
    return err;
}
