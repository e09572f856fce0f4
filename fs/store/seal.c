/*
 * A block's checksum covers those of its children, so the sums go bottom up. Working them out reads
 * every changed block, which takes milliseconds. That is done on copies while readers go on; they
 * are kept out only while the results are put in place.
 */
#include "store/seal.h"

#include "format/refs.h"

struct summed {
    struct buffer *buffer;
    struct disk_ptr *ptr; /* to it, in its parent or in the roots */
    le64 addr, sum;
};

struct seal {
    struct store *store;
    struct packer *packer;
    ARRAY(struct summed) blocks;
};

/* A block, or the roots, and the copy whose pointers are being visited. */
struct parent {
    struct seal *seal;
    uint8_t *original, *copy;
};

static int sum_block(void *context, struct disk_ptr *ptr, struct block_id id)
{
    const struct parent *parent = context;
    struct seal *seal = parent->seal;
    struct store *store = seal->store;
    if (get64(ptr->birth) != store->generation)
        return 0;
    struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), store->generation);
    if (!buffer || buffer->state != BUFFER_DIRTY || !block_matches(&buffer->block, id) ||
        seal->blocks.count >= store->cache.dirty)
        return ERR_STRUCTURE;

    struct disk_block copy = buffer->block;
    struct parent self = {seal, (uint8_t *)&buffer->block, (uint8_t *)&copy};
    TRY(refs_of_block(&copy, &(struct ref_visitor){.block = sum_block, .context = &self}));
    TRY(packer_finish_block(seal->packer, &copy));
    ptr->addr = copy.header.addr;
    ptr->sum = copy.header.sum;
    struct disk_ptr *original =
        (struct disk_ptr *)(parent->original + ((uint8_t *)ptr - parent->copy));
    return ARRAY_PUSH(&seal->blocks, (struct summed){buffer, original, ptr->addr, ptr->sum});
}

static int sum_all(struct seal *seal)
{
    struct disk_roots copy = seal->store->roots;
    struct parent top = {seal, (uint8_t *)&seal->store->roots, (uint8_t *)&copy};
    return refs_of_roots(&copy, &(struct ref_visitor){.block = sum_block, .context = &top});
}

static int store_sums(const struct seal *seal, buffer_array *sealed)
{
    struct store *store = seal->store;
    TRY(ARRAY_RESERVE(sealed, seal->blocks.count));
    for (size_t i = 0; i < seal->blocks.count; i++) {
        const struct summed *block = &seal->blocks.items[i];
        if (block->buffer->state != BUFFER_DIRTY)
            return ERR_STRUCTURE; /* two pointers lead to it */
        block->ptr->sum = block->buffer->block.header.sum = block->sum;
        if (get64(block->ptr->addr) != get64(block->addr))
            cache_move(&store->cache, block->buffer, get64(block->addr));
        block->ptr->addr = block->addr;
        cache_mark_writing(&store->cache, block->buffer);
        sealed->items[sealed->count++] = block->buffer;
    }
    if (store->cache.dirty != 0)
        return ERR_STRUCTURE; /* a changed block that nothing points to */
    store->generation++;
    store->unplaced = 0;
    store->unpacked = false;
    return 0;
}

int seal_generation(struct store *store, buffer_array *sealed, struct packer *packer)
{
    TRY(store->failure);
    struct seal seal = {.store = store, .packer = packer};
    store->cache.frozen = true;
    const struct latch_ticket ticket = latch_pause();
    int err = packer_start(packer, store);
    if (!err)
        err = sum_all(&seal);
    if (err == -ENOSPC)
        packer_undo(packer);
    latch_resume(ticket);
    store->cache.frozen = false;
    if (!err)
        err = store_sums(&seal, sealed);
    ARRAY_FREE(&seal.blocks);
    return err;
}
