/* Opening, closing, locking and reading. */
#include "store/store.h"

#include "format/checksum.h"
#include "format/geometry.h"

#include <stdlib.h>

static int prepare(struct store *store, struct device *device, enum store_mode mode,
                   uint64_t cache_bytes)
{
    store->device = device;
    store->mode = mode;
    store->opened_length = device->length;
    pthread_mutex_init(&store->committing, NULL);
    pthread_mutex_init(&store->changing, NULL);
    /* By default a stream of readers would keep a commit out for ever. */
    pthread_rwlockattr_t kind;
    pthread_rwlockattr_init(&kind);
    pthread_rwlockattr_setkind_np(&kind, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&store->lock, &kind);
    pthread_rwlockattr_destroy(&kind);
    return cache_init(&store->cache, cache_bytes);
}

static int adopt_super(struct store *store)
{
    store->image = checksum_image_id(&store->super);
    store->roots = store->super.roots;
    store->committed = get64(store->super.generation);
    store->generation = store->committed + 1;
    return store->mode == STORE_READ ? 0 : space_open(&store->space, store->device, &store->super);
}

int store_open(struct store *store, struct device *device, enum store_mode mode,
               uint64_t cache_bytes, struct error *error)
{
    struct disk_super *super = &store->super;
    TRY(error_from(error, prepare(store, device, mode, cache_bytes)));
    TRY(super_load(device, super, &store->health, error));
    if (mode != STORE_READ && get32(super->read_only_compatible))
        return ERROR_SET(error, -EROFS,
                         "uses features (0x%x) that this program can read but not write; "
                         "mount it with '-o ro', or upgrade btreefs",
                         get32(super->read_only_compatible));
    if (mode != STORE_READ && super_may_be_hidden(store->health))
        return ERROR_SET(error, -EIO,
                         "cannot read the superblocks that may hold its last commit; try again, "
                         "mount it with '-o ro', or work on a copy made with ddrescue");
    TRY(error_from(error, adopt_super(store)));
    if (mode == STORE_READ)
        return 0;
    if (mode != STORE_REPAIR && store->space.map.index_damaged)
        return ERROR_SET(
            error, ERR_CHECKSUM,
            "its free map is damaged; run 'btreefsck --repair', or mount it with '-o ro'");

    return error_from(error, super_confirm(device, super, store->health));
}

int store_create(struct store *store, struct device *device, const struct disk_super *super,
                 uint64_t cache_bytes)
{
    TRY(prepare(store, device, STORE_BATCH, cache_bytes));
    store->super = *super;
    memcpy(store->super.magic, FORMAT_MAGIC, sizeof super->magic);
    store->super.version = put32(FORMAT_VERSION);
    store->super.length = put64(group_fixed_units(0));
    store->health.damaged = (1U << SUPER_COPIES) - 1;
    TRY(adopt_super(store));
    return space_fill_reserve(&store->space);
}

void store_close(struct store *store)
{
    ARRAY_FREE(&store->txn.saved);
    ARRAY_FREE(&store->txn.created);
    ARRAY_FREE(&store->txn.taken);
    ARRAY_FREE(&store->txn.retired);
    space_close(&store->space);
    cache_destroy(&store->cache);
    pthread_rwlock_destroy(&store->lock);
    pthread_mutex_destroy(&store->changing);
    pthread_mutex_destroy(&store->committing);
    device_close(store->device);
}

void store_lock_shared(struct store *store)
{
    pthread_rwlock_rdlock(&store->lock);
}

void store_unlock_shared(struct store *store)
{
    bool overfull = cache_needs_trim(&store->cache);
    pthread_rwlock_unlock(&store->lock);
    /* A reader does not wait for a commit just to evict; the commit does that as it unlocks. */
    if (overfull && !store->sealing) {
        store_lock(store);
        store_unlock(store);
    }
}

void store_lock(struct store *store)
{
    pthread_mutex_lock(&store->changing);
    pthread_rwlock_wrlock(&store->lock);
}

void store_unlock(struct store *store)
{
    cache_trim(&store->cache);
    pthread_rwlock_unlock(&store->lock);
    pthread_mutex_unlock(&store->changing);
}

void store_admit_readers(struct store *store)
{
    pthread_rwlock_unlock(&store->lock);
}

void store_exclude_readers(struct store *store)
{
    pthread_rwlock_wrlock(&store->lock);
}

int store_fail(struct store *store, int err)
{
    int none = 0;
    atomic_compare_exchange_strong(&store->failure, &none, err);
    return err;
}

static int check_pointer(const struct disk_block *block, bool sealed, const struct disk_ptr *ptr,
                         struct block_id id)
{
    if (sealed && get64(block->header.sum) != get64(ptr->sum))
        return ERR_CHECKSUM;
    return get64(block->header.birth) == get64(ptr->birth) && block_matches(block, id)
               ? 0
               : ERR_STRUCTURE;
}

static int read_from_device(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                            struct disk_block *block)
{
    if (get64(ptr->birth) >= store->generation)
        return ERR_STRUCTURE; /* the open generation is in memory only */
    TRY(store_read_data(store, get64(ptr->addr), 0, block, sizeof *block));
    TRY(verify_read(block, store->image, get64(ptr->addr)));
    return check_pointer(block, true, ptr, id);
}

int store_read_block(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                     const struct disk_block **block)
{
    struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), get64(ptr->birth));
    if (!buffer) {
        buffer = malloc(sizeof *buffer);
        if (!buffer)
            return -ENOMEM;
        buffer->txn = 0;
        buffer->state = BUFFER_CLEAN;
        int err = read_from_device(store, ptr, id, &buffer->block);
        if (err) {
            free(buffer);
            return err;
        }
        buffer = cache_add(&store->cache, buffer);
    }
    *block = &buffer->block;
    return check_pointer(*block, buffer->state != BUFFER_DIRTY, ptr, id);
}

int store_copy_block(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                     struct disk_block *block)
{
    const struct buffer *buffer = cache_find(&store->cache, get64(ptr->addr), get64(ptr->birth));
    if (!buffer)
        return read_from_device(store, ptr, id, block);
    *block = buffer->block;
    return check_pointer(block, buffer->state != BUFFER_DIRTY, ptr, id);
}

int store_read_data(struct store *store, uint64_t addr, uint64_t offset, void *buffer, size_t size)
{
    return device_read(store->device, buffer, size, addr * UNIT_BYTES + offset);
}
