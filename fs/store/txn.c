#include "store/txn.h"

#include "store/base.h"
#include "store/packer.h"

#include <stdlib.h>

/* The logs keep their memory from one transaction to the next, up to this many entries. */
#define LOG_ENTRIES_KEPT 256U

#define TURNS_PER_YIELD 256U

int txn_begin(struct store *store, enum reserve reserve)
{
    if (store->mode == STORE_WRITE && !store->failure)
        store_fail(store, presence_glance(&store->presence, store->device));
    if (store->mode == STORE_READ || store->failure)
        return store->failure == ERR_IMAGE_GONE ? ERR_IMAGE_GONE : -EROFS;
    struct txn *txn = &store->txn;
    txn->number++;
    txn->reserve = reserve;
    txn->roots = store->roots;
    txn->reference_units = store->space.reference_units;
    txn->retired_units = txn->turns = 0;
    txn->open = true;
    return 0;
}

void txn_yield(struct store *store)
{
    if (++store->txn.turns % TURNS_PER_YIELD != 0 || !store->latch.writer_in)
        return;
    store_let_go(store);
    latch_resume(latch_pause());
}

static int take_page(struct store *store, unsigned type, uint64_t *addr)
{
    if (!store->packing || !block_is_of_view(type))
        return space_take_page(&store->space, store->txn.reserve, addr);
    *addr = PACKER_UNPLACED + store->unplaced++ * PAGE_UNITS;
    return 0;
}

static void give_back_page(struct store *store, uint64_t addr)
{
    if (addr < PACKER_UNPLACED)
        space_free_now(&store->space, addr, PAGE_UNITS);
}

static void discard_created(struct store *store, struct buffer *buffer)
{
    give_back_page(store, get64(buffer->block.header.addr));
    cache_drop(&store->cache, buffer);
}

static void undo(struct store *store)
{
    struct txn *txn = &store->txn;
    for (size_t i = 0; i < txn->saved.count; i++)
        txn->saved.items[i].buffer->block = txn->saved.items[i].image;
    for (size_t i = 0; i < txn->created.count; i++)
        discard_created(store, txn->created.items[i]);
    for (size_t i = 0; i < txn->taken.count; i++)
        space_free_now(&store->space, txn->taken.items[i].addr, txn->taken.items[i].units);
    store->roots = txn->roots;
    store->space.reference_units = txn->reference_units;
}

static void free_retired(struct store *store)
{
    for (size_t i = 0; i < store->txn.retired.count; i++) {
        const struct retired *gone = &store->txn.retired.items[i];
        if (!gone->kept && gone->birth > store->committed &&
            !unit_set_has_any(&store->shared_lately, gone->addr, gone->units))
            space_free_now(&store->space, gone->addr, gone->units);
        else if (!gone->kept)
            space_free_later(&store->space, gone->addr, gone->units);
        txn_yield(store);
    }
}

/* Frees wait until now so that undoing never has to take space back. */
static void apply(struct store *store)
{
    struct txn *txn = &store->txn;
    for (size_t i = 0; i < txn->retired.count; i++) {
        const struct retired *gone = &txn->retired.items[i];
        struct buffer *buffer =
            gone->is_block
                ? cache_find(&store->cache, block_address(gone->addr, gone->units), gone->birth)
                : NULL;
        if (buffer)
            cache_drop(&store->cache, buffer);
        txn_yield(store);
    }
    if (store->mode != STORE_REPAIR)
        free_retired(store);
    if (txn->saved.count || txn->created.count || txn->taken.count || txn->retired.count ||
        memcmp(&txn->roots, &store->roots, sizeof store->roots) != 0)
        store->changed = true;
}

int txn_end(struct store *store, int err)
{
    struct txn *txn = &store->txn;
    if (!err)
        err = ARRAY_RESERVE(&store->space.deferred, txn->retired.count);
    txn->open = false;
    if (err)
        undo(store);
    else
        apply(store);
    txn->saved.count = txn->created.count = txn->taken.count = txn->retired.count = 0;
    if (txn->saved.capacity > LOG_ENTRIES_KEPT)
        ARRAY_FREE(&txn->saved);
    if (txn->retired.capacity > LOG_ENTRIES_KEPT)
        ARRAY_FREE(&txn->retired);
    return err;
}

/* Makes a dirty block at a new address, with the contents of `model`. */
static int create_from(struct store *store, const struct disk_block *model, struct disk_ptr *ptr,
                       struct disk_block **block)
{
    struct txn *txn = &store->txn;
    uint64_t addr;
    TRY(ARRAY_RESERVE(&txn->created, 1));
    TRY(take_page(store, model->header.type, &addr));
    /* Only a free map that lies can hand out a page twice. */
    bool taken_twice = cache_find(&store->cache, addr, store->generation) != NULL;
    struct buffer *buffer = taken_twice ? NULL : slab_take(&store->cache.slab);
    if (!buffer) {
        give_back_page(store, addr);
        return taken_twice ? ERR_STRUCTURE : -ENOMEM;
    }
    *ptr = (struct disk_ptr){.addr = put64(addr), .birth = put64(store->generation)};
    buffer->txn = txn->number;
    buffer->created = true;
    buffer->state = BUFFER_DIRTY;
    buffer->block = *model;
    buffer->block.header.addr = ptr->addr;
    buffer->block.header.birth = ptr->birth;
    buffer = cache_add(&store->cache, buffer);
    txn->created.items[txn->created.count++] = buffer;
    *block = &buffer->block;
    return 0;
}

int txn_create_block(struct store *store, struct disk_ptr *ptr, struct block_id id,
                     struct disk_block **block)
{
    const struct disk_block empty = {.header = {.image = put64(store->image),
                                                .owner = put32(id.owner),
                                                .type = (uint8_t)id.type,
                                                .level = (uint8_t)id.level}};
    return create_from(store, &empty, ptr, block);
}

int txn_edit_block(struct store *store, struct disk_ptr *ptr, struct block_id id,
                   struct disk_block **block)
{
    struct txn *txn = &store->txn;
    const struct disk_block *current;
    TRY(store_read_block(store, ptr, id, &current));
    if (get64(ptr->birth) != store->generation) {
        TRY(txn_free_block(store, ptr, id.type));
        return create_from(store, current, ptr, block);
    }
    struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), store->generation);
    if (buffer->txn != txn->number) {
        TRY(ARRAY_RESERVE(&txn->saved, 1));
        buffer->saved = (uint32_t)txn->saved.count;
        struct saved_block *saved = &txn->saved.items[txn->saved.count++];
        saved->buffer = buffer;
        memcpy(&saved->image, current, sizeof *current);
        buffer->txn = txn->number;
        buffer->created = false;
    }
    *block = &buffer->block;
    return 0;
}

/* Dead-list entries stay one to an extent. */
static bool can_join(const struct store *store, const struct retired *first, struct retired next)
{
    return !first->is_block && !next.is_block && first->addr + first->units == next.addr &&
           first->birth == next.birth && first->shareable == next.shareable &&
           first->is_counted == next.is_counted && !first->kept &&
           (!next.shareable || next.birth > get64(store->roots.shared_generation));
}

static int retire(struct store *store, struct retired gone)
{
    const bool in_base = store_in_base(store, gone.addr);
    gone.kept = gone.addr >= PACKER_UNPLACED;
    if (store->mode != STORE_REPAIR && !gone.kept) {
        TRY(in_base ? 0 : space_prepare_free(&store->space, gone.addr, gone.units));
        /* This ends the freeing of a tree that links the same subtree over and over. */
        store->txn.retired_units += gone.is_counted ? 0 : gone.units;
        if (store->txn.retired_units >
            store->space.map.used + (store->base ? store->base->store.used_units : 0))
            return ERR_STRUCTURE;
    }
    if (in_base)
        return 0;
    const size_t count = store->txn.retired.count;
    if (count == 0 || !can_join(store, &store->txn.retired.items[count - 1], gone))
        return ARRAY_PUSH(&store->txn.retired, gone);
    store->txn.retired.items[count - 1].units += gone.units;
    return 0;
}

int txn_free_block(struct store *store, const struct disk_ptr *ptr, enum block_type type)
{
    struct txn *txn = &store->txn;
    struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), get64(ptr->birth));
    store->unpacked |= ptr_units(ptr) < PAGE_UNITS;
    if (!buffer || buffer->txn != txn->number || !buffer->created)
        return retire(store,
                      (struct retired){ptr_addr(ptr), get64(ptr->birth), (uint32_t)ptr_units(ptr),
                                       .is_block = true, .shareable = block_is_of_view(type)});

    /* There is nothing to undo it to, so it goes at once. A long removal then needs only as many
     * new pages as its tree is deep. */
    size_t i = txn->created.count - 1;
    while (txn->created.items[i] != buffer)
        i--;
    txn->created.items[i] = txn->created.items[--txn->created.count];
    discard_created(store, buffer);
    return 0;
}

int txn_take_data(struct store *store, uint64_t units, uint64_t *addr)
{
    TRY(ARRAY_RESERVE(&store->txn.taken, 1));
    TRY(space_take(&store->space, units, addr));
    return ARRAY_PUSH(&store->txn.taken, (struct range){*addr, units});
}

int txn_take_data_at(struct store *store, uint64_t addr, uint64_t units)
{
    TRY(ARRAY_RESERVE(&store->txn.taken, 1));
    TRY(space_take_at(&store->space, addr, units));
    return ARRAY_PUSH(&store->txn.taken, (struct range){addr, units});
}

int txn_take_data_below(struct store *store, uint64_t units, uint64_t end, uint64_t *addr)
{
    TRY(ARRAY_RESERVE(&store->txn.taken, 1));
    TRY(space_take_below(&store->space, units, end, addr));
    return ARRAY_PUSH(&store->txn.taken, (struct range){*addr, units});
}

int txn_write_data(struct store *store, uint64_t addr, uint64_t offset, const void *buffer,
                   size_t size)
{
    assert(!store_in_base(store, addr));
    int err = device_write(store->device, buffer, size, addr * UNIT_BYTES + offset);
    /* A copy-on-write host can lack room even for what it reserved. That harms nothing else. */
    return err && err != -ENOSPC ? store_fail(store, err) : err;
}

int txn_free_data(struct store *store, uint64_t addr, uint64_t units, uint64_t birth)
{
    return retire(store,
                  (struct retired){addr, birth, (uint32_t)units,
                                   .is_counted = !store_is_format1(store), .shareable = true});
}

int txn_discard(struct store *store, uint64_t addr, uint64_t units, uint64_t birth)
{
    return retire(store,
                  (struct retired){addr, birth, (uint32_t)units, .is_block = units <= PAGE_UNITS,
                                   .is_counted = !store_is_format1(store)});
}

int txn_discard_block(struct store *store, const struct disk_ptr *ptr)
{
    return retire(store, (struct retired){ptr_addr(ptr), get64(ptr->birth),
                                          (uint32_t)ptr_units(ptr), .is_block = true});
}
