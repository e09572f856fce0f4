/* Opening, closing, locking and reading. */
#include "store/store.h"

#include "format/checksum.h"
#include "format/geometry.h"
#include "format/packed.h"
#include "store/base.h"
#include "store/dispute.h"
#include "store/lease.h"
#include "store/query.h"

#include <stdlib.h>

static int prepare(struct store *store, struct device *device, enum store_mode mode,
                   uint64_t cache_bytes)
{
    store->device = device;
    store->mode = mode;
    store->opened_length = device->length;
    latch_init(&store->latch);
    pthread_mutex_init(&store->commits.lock, NULL);
    pthread_cond_init(&store->commits.turn, NULL);
    return cache_init(&store->cache, cache_bytes);
}

static int adopt_super(struct store *store)
{
    store->image = checksum_image_id(&store->super);
    store->roots = roots_load(&store->super);
    store->committed = get64(store->super.generation);
    /* Never one that a discarded batch had: a slow reader may yet put its blocks in the cache. */
    store->generation = max_u64(store->generation, store->committed) + 1;
    store->commit_id = get64(store->super.sum);
    store->used_units = get64(store->super.used);
    if (store->mode == STORE_READ)
        return 0;
    TRY(space_open(&store->space, store->device, &store->super, &store->holds));
    spare_open(store);
    return 0;
}

int store_confirm(struct store *store)
{
    TRY(spare_retract(store));
    return super_confirm(store->device, &store->super, store->health);
}

int store_open(struct store *store, struct device *device, enum store_mode mode,
               uint64_t cache_bytes, struct error *error)
{
    struct disk_super *super = &store->super;
    TRY(error_from(error, prepare(store, device, mode, cache_bytes)));
    TRY((mode == STORE_READ ? lease_take : super_load)(device, super, &store->health, error));
    if (mode != STORE_READ && get32(super->read_only_compatible))
        return ERROR_SET(error, -EROFS,
                         "uses features (0x%x) that this program can read but not write; "
                         "mount it with '-o ro', or upgrade btreefs",
                         get32(super->read_only_compatible));
    if (mode != STORE_READ && super_may_be_hidden(store->health))
        return ERROR_SET(error, -EIO,
                         "cannot read the superblocks that may hold its last commit; try again, "
                         "mount it with '-o ro', or work on a copy made with ddrescue");
    if (mode != STORE_READ)
        TRY(dispute_check(device, error));
    TRY(error_from(error, adopt_super(store)));
    if (mode == STORE_READ)
        return 0;
    if (mode != STORE_REPAIR && store->space.map.index_damaged)
        return ERROR_SET(
            error, ERR_CHECKSUM,
            "its free map is damaged; run 'btreefsck --repair', or mount it with '-o ro'");

    if (mode != STORE_REPAIR) /* which writes nothing before it has told what it found */
        TRY(error_from(error, store_confirm(store)));
    presence_expect(&store->presence, super);
    hold_inherit(&store->space, super);
    return 0;
}

int store_create(struct store *store, struct device *device, const struct disk_super *super,
                 uint64_t cache_bytes)
{
    TRY(prepare(store, device, STORE_BATCH, cache_bytes));
    store->super = *super;
    memcpy(store->super.magic, FORMAT_MAGIC, sizeof super->magic);
    store->super.length = put64(group_fixed_units(0));
    store->health.damaged = (1U << SUPER_COPIES) - 1;
    TRY(adopt_super(store));
    return space_fill_reserve(&store->space);
}

int store_go_back(struct store *store, const struct disk_super *super)
{
    if (memcmp(super, &store->super, sizeof *super) == 0)
        return 0;
    if (get64(super->sum) != checksum_super(super) || !verify_super(super) ||
        memcmp(&super->version, &store->super.version,
               offsetof(struct disk_super, sequence) - offsetof(struct disk_super, version)) != 0 ||
        get64(super->sequence) >= get64(store->super.sequence))
        return -ESTALE;
    TRY(lease_join(store->device, super));
    store->super = *super;
    return adopt_super(store);
}

int store_discard(struct store *store)
{
    store_lock(store);
    if (!store->failure) {
        store->roots = roots_load(&store->super);
        store->changed = store->unpacked = false;
        store->unplaced = 0;
        cache_drop_born_after(&store->cache, store->committed);
        store_revert(store);
        space_close(&store->space);
        memset(&store->space, 0, sizeof store->space);
        store_fail(store, adopt_super(store));
        store_fail(store, store->space.map.index_damaged ? ERR_CHECKSUM : 0);
    }
    store_unlock(store);
    return store->failure;
}

void store_close(struct store *store)
{
    ARRAY_FREE(&store->txn.saved);
    ARRAY_FREE(&store->txn.created);
    ARRAY_FREE(&store->txn.taken);
    ARRAY_FREE(&store->txn.retired);
    unit_set_free(&store->shared_lately);
    space_close(&store->space);
    base_close(store->base);
    hold_free_all(&store->holds);
    cache_destroy(&store->cache);
    pthread_cond_destroy(&store->commits.turn);
    pthread_mutex_destroy(&store->commits.lock);
    latch_destroy(&store->latch);
    device_close(store->device);
}

void store_lock(struct store *store)
{
    latch_enter_writer(&store->latch);
}

void store_unlock(struct store *store)
{
    if (store->mode != STORE_READ) {
        atomic_store_explicit(&store->used_units, store->space.map.used, memory_order_relaxed);
        atomic_store_explicit(&store->extra_reserve_units, space_extra_reserve(&store->space),
                              memory_order_relaxed);
    }
    store_let_go(store);
    latch_leave();
}

void store_let_go(struct store *store)
{
    cache_let_go(&store->cache);
    cache_trim(&store->cache);
}

int store_fail(struct store *store, int err)
{
    int none = 0;
    atomic_compare_exchange_strong(&store->failure, &none, err);
    return err;
}

const char *store_hint(struct store *store, int err)
{
    if (err == -ENOSPC && store->holds.units > 0)
        return "; readers of older commits keep space from being reused until they end, see "
               "'btreefsctl info'";
    if (error_is_damage(err) && (err != -EIO || store->device->shared) &&
        store->mode == STORE_READ && lease_is_overtaken(store->device, &store->super))
        return "; but it has been written since it was opened, which does this to a reader that "
               "has no lock or has lost it, so first open it again";
    if (error_is_damage(err) && store->base)
        return "; it is a branch, so the cause may also lie in its base";
    return "";
}

static inline int check_pointer(const struct disk_block *block, bool sealed,
                                const struct disk_ptr *ptr, struct block_id id)
{
    if (sealed && get64(block->header.sum) != get64(ptr->sum))
        return ERR_CHECKSUM;
    return get64(block->header.birth) == get64(ptr->birth) && block_matches(block, id)
               ? 0
               : ERR_STRUCTURE;
}

static int read_units(struct store *store, uint64_t addr, uint64_t units, struct disk_block *block)
{
    const uint64_t written_at = store->base ? addr & ~BASE_BIT : addr;
    if (units == PAGE_UNITS) {
        TRY(store_read_data(store, addr, 0, block, sizeof *block));
        return verify_read(block, store->image, written_at);
    }
    struct packed_block packed;
    if (store_is_format1(store))
        return ERR_STRUCTURE;
    TRY(store_read_data(store, addr, 0, &packed, units * UNIT_BYTES));
    return packed_read(&packed, store->image, written_at, units, block);
}

int store_read_stray(struct store *store, uint64_t addr, uint64_t units, struct disk_block *block)
{
    TRY(read_units(store, addr, units, block));
    if (!super_is_branch(&store->super))
        return base_rule_out(block);
    return store_in_base(store, addr) ? base_adopt_block(block) : 0;
}

static int read_and_verify(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                           struct disk_block *block)
{
    int err = store_read_stray(store, ptr_addr(ptr), ptr_units(ptr), block);
    if (!err)
        err = check_pointer(block, true, ptr, id);
    return err == ERR_CHECKSUM || err == ERR_STRUCTURE ? store_doubt(store, ptr_addr(ptr), err)
                                                       : err;
}

/* Takes the pointer by value, since the block that holds it can go during the pause. */
static int read_from_device(struct store *store, struct disk_ptr ptr, struct block_id id,
                            struct disk_block *block)
{
    if (get64(ptr.birth) >= store->generation)
        return ERR_STRUCTURE; /* the open generation is in memory only */
    const struct latch_ticket ticket = latch_pause();
    int err = read_and_verify(store, &ptr, id, block);
    latch_resume(ticket);
    return err;
}

static int load(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                struct buffer **loaded)
{
    struct buffer *buffer = slab_take(&store->cache.slab);
    if (!buffer)
        return -ENOMEM;
    buffer->txn = 0;
    buffer->state = BUFFER_CLEAN;
    int err = read_from_device(store, *ptr, id, &buffer->block);
    if (err)
        slab_give(&store->cache.slab, buffer);
    else
        *loaded = cache_add(&store->cache, buffer);
    return latch_is_stale() ? query_restart(err) : err;
}

static inline int show(struct store *store, const struct buffer *buffer, const struct disk_ptr *ptr,
                       struct block_id id, const struct disk_block **block)
{
    const struct txn *txn = &store->txn;
    const bool hidden = store_hides_txn(store) && buffer->txn == txn->number && !buffer->created;
    *block = hidden ? &txn->saved.items[buffer->saved].image : &buffer->block;
    return check_pointer(*block, buffer->state != BUFFER_DIRTY, ptr, id);
}

static inline int keep_and_show(struct store *store, struct buffer *buffer,
                                const struct disk_ptr *ptr, struct block_id id,
                                const struct disk_block **block)
{
    if (store->latch.writer_in)
        cache_keep(&store->cache, buffer);
    return show(store, buffer, ptr, id, block);
}

/* Apart, so that a block that is in the cache costs no stack frame. */
NOINLINE static int load_and_show(struct store *store, const struct disk_ptr *ptr,
                                  struct block_id id, const struct disk_block **block)
{
    struct buffer *buffer;
    TRY(load(store, ptr, id, &buffer));
    return keep_and_show(store, buffer, ptr, id, block);
}

int store_read_block(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                     const struct disk_block **block)
{
    struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), get64(ptr->birth));
    return buffer ? keep_and_show(store, buffer, ptr, id, block)
                  : load_and_show(store, ptr, id, block);
}

int store_copy_block(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                     struct disk_block *block)
{
    const struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), get64(ptr->birth));
    if (!buffer) {
        int err = read_from_device(store, *ptr, id, block);
        return latch_is_stale() ? query_restart(err) : err;
    }
    const struct disk_block *cached;
    TRY(show(store, buffer, ptr, id, &cached));
    *block = *cached;
    return 0;
}

int store_read_data(struct store *store, uint64_t addr, uint64_t offset, void *buffer, size_t size)
{
    if (store_in_base(store, addr))
        return base_read(store, addr, offset, buffer, size);
    return device_read(store->device, buffer, size, addr * UNIT_BYTES + offset);
}

int store_doubt(struct store *store, uint64_t addr, int err)
{
    device_doubt(store_in_base(store, addr) ? store->base->store.device : store->device);
    return err;
}
