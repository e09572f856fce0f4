#include "volume/volume.h"

#include "data/backlog.h"
#include "data/decoder.h"
#include "history/branch.h"
#include "inode/inode.h"
#include "inode/pins.h"
#include "names/readahead.h"
#include "space/refcount.h"
#include "store/base.h"
#include "store/host.h"
#include "upkeep/compress.h"
#include "upkeep/gather.h"
#include "upkeep/reclaim.h"
#include "volume/background.h"

#include <stdlib.h>

/* A writer that has left this much uncompressed does some of the work itself. That bounds what a
 * snapshot or an unmount has to wait for. */
#define REWRITER_BACKLOG_BYTES (64 * MIB)
#define OWN_BACKLOG_BYTES MIB
#define CHUNKS_PER_WRITE 4U

int volume_parse_cap(const char *text, uint64_t *cap_bytes, struct error *error)
{
    int err = size_parse(text, cap_bytes);
    if (err == -EINVAL)
        return ERROR_SET(error, err, "'%s' is not a size like " SIZE_EXAMPLES, text);
    if (err || *cap_bytes < MIN_IMAGE_BYTES || *cap_bytes > MAX_IMAGE_BYTES)
        return ERROR_SET(error, -ERANGE,
                         "'%s' is outside the sizes that an image can have, 1 MiB to 64 TiB", text);
    return 0;
}

static void on_changed(struct volume *volume, bool by_upkeep, bool urgent)
{
    if (volume->background)
        background_note_change(volume->background, by_upkeep, urgent);
}

static void gather_if_cramped(struct volume *volume)
{
    atomic_bool *cramped = &volume->store.space.cramped;
    if (volume->store.mode == STORE_WRITE && *cramped && atomic_exchange(cramped, false))
        while (gather_round(volume))
            continue;
}

static void on_wrote(struct volume *volume)
{
    if (volume->background)
        background_note_backlog(volume->background);
    const uint64_t most = volume->background ? REWRITER_BACKLOG_BYTES : OWN_BACKLOG_BYTES;
    for (unsigned i = 0; i < CHUNKS_PER_WRITE && backlog_is_long(volume, most); i++)
        compress_next(volume, UINT64_MAX);
    /* At once: a large file in ever smaller pieces would take the room that gathering needs. */
    gather_if_cramped(volume);
}

static uint64_t churn_of(struct store *store)
{
    store_lock(store);
    const uint64_t churn = store->space.map.churn;
    store_unlock(store);
    return churn;
}

/* Tries the cheapest first. Others may free space meanwhile, which counts too. */
static bool make_room(struct volume *volume)
{
    const uint64_t before = volume->store.used_units;
    reclaim_resume(volume);
    if (volume->store.used_units >= before)
        compress_all(volume);
    if (volume->store.used_units < before)
        return true;
    const uint64_t churn = churn_of(&volume->store);
    return gather_round(volume) || churn_of(&volume->store) != churn;
}

static const struct volume_hooks hooks = {on_changed, on_wrote, make_room};

/* A volume, and all that it links to. */
struct parts {
    struct volume volume;
    struct pins pins;
    struct encoder_pool encoders;
    struct decoder decoder;
    struct backlog backlog;
    struct reclaim reclaim;
    struct gather gather;
    struct readahead readahead;
};

static struct volume *allocate(struct device *device, uint64_t cache_bytes)
{
    struct parts *parts = calloc(1, sizeof *parts);
    if (!parts) {
        device_close(device);
        return NULL;
    }
    struct volume *volume = &parts->volume;
    volume->pins = &parts->pins;
    volume->hooks = &hooks;
    volume->encoders = &parts->encoders;
    volume->decoder = &parts->decoder;
    volume->backlog = &parts->backlog;
    volume->reclaim = &parts->reclaim;
    volume->gather = &parts->gather;
    volume->readahead = &parts->readahead;
    pins_init(volume->pins);
    encoder_pool_init(volume->encoders);
    decoder_init(volume->decoder, cache_bytes);
    backlog_init(volume->backlog);
    gather_init(volume->gather);
    pthread_mutex_init(&volume->snapshotting, NULL);
    return volume;
}

static void destroy(struct volume *volume)
{
    store_close(&volume->store);
    pins_clear(volume->pins);
    decoder_free(volume->decoder);
    encoder_pool_free(volume->encoders);
    backlog_free(volume->backlog);
    gather_free(volume->gather);
    free(volume);
}

/* Hands the volume to the caller, or destroys it if `err` says that setting it up failed. */
static int deliver(struct volume *volume, int err, struct volume **result)
{
    if (err) {
        destroy(volume);
        return err;
    }
    volume->zstd_level = volume->store.super.zstd_level;
    *result = volume;
    return 0;
}

static int make_root(struct volume *volume, const struct volume_settings *settings)
{
    struct inode root;
    TRY(inode_prepare(volume, S_IFDIR | 0755, &root));
    root.disk.links = put32(2);
    root.disk.uid = put32(settings->uid);
    root.disk.gid = put32(settings->gid);
    root.disk.atime = root.disk.mtime = root.disk.ctime = time_to_disk(settings->created);
    return inode_write(volume, &root);
}

static int create(struct device *device, const struct disk_super *super,
                  const struct volume_settings *settings, uint64_t cache_bytes,
                  struct volume **result)
{
    struct volume *volume = allocate(device, cache_bytes);
    if (!volume)
        return -ENOMEM;
    struct op op = {.volume = volume, .reserve = RESERVE_SOME};
    op.result = store_create(&volume->store, device, super, cache_bytes);
    if (!op.result && !super_is_branch(super))
        while (op_attempt(&op))
            op.result = make_root(volume, settings);
    return deliver(volume, op.result, result);
}

int volume_format(struct device *device, const struct volume_settings *settings,
                  uint64_t cache_bytes, struct volume **result)
{
    struct disk_super super = {
        .version = put32(settings->format ? settings->format : FORMAT_VERSION),
        .cap = put64(settings->cap_bytes / UNIT_BYTES),
        .created = put64((uint64_t)settings->created.tv_sec),
        .max_keys = put16((uint16_t)settings->max_keys),
        .hash_bits = (uint8_t)(settings->hash_bits ? settings->hash_bits : HASH_BITS),
        .zstd_level = (uint8_t)settings->zstd_level};
    memcpy(super.uuid, settings->uuid, sizeof super.uuid);
    memcpy(super.hash_key, settings->hash_key, sizeof super.hash_key);
    memcpy(super.label, settings->label, strnlen(settings->label, MAX_LABEL));
    return create(device, &super, settings, cache_bytes, result);
}

int volume_format_like(struct device *device, const struct disk_super *model, uint64_t cache_bytes,
                       struct volume **result)
{
    struct disk_super super = *model;
    super.sequence = super.used = put64(0);
    memset(super.map, 0, sizeof super.map);
    roots_store(&super, &(struct disk_roots){0});
    return create(device, &super, &(struct volume_settings){0}, cache_bytes, result);
}

int volume_open(struct device *device, enum store_mode mode, uint64_t cache_bytes,
                struct volume **result, struct error *error)
{
    struct volume *volume = allocate(device, cache_bytes);
    if (!volume)
        return error_from(error, -ENOMEM);
    int err = store_open(&volume->store, device, mode, cache_bytes, error);
    if (!err && super_is_branch(&volume->store.super))
        err = branch_attach(&volume->store, error);
    if (!err && (mode == STORE_WRITE || mode == STORE_BATCH))
        err = error_from(error, refcount_measure(&volume->store));
    if (!err && mode == STORE_WRITE) {
        /* What cannot be finished now only keeps space in use, so it need not stop anyone. */
        reclaim_sweep(volume);
        reclaim_orphans(volume);
    }
    return deliver(volume, err, result);
}

int volume_open_path(const char *path, enum store_mode mode, uint64_t cache_bytes,
                     struct volume **volume, struct error *error)
{
    struct device *device;
    const enum lock_access to_write = mode == STORE_REPAIR ? LOCK_ALONE : LOCK_TO_WRITE;
    TRY(host_open(path, mode == STORE_READ ? LOCK_TO_READ : to_write, &device, error));
    return volume_open(device, mode, cache_bytes, volume, error);
}

int volume_sync(struct volume *volume)
{
    return store_commit(&volume->store);
}

int volume_settle(struct volume *volume)
{
    if (volume->store.mode == STORE_READ)
        return 0;
    /* Compressing can take long, and a kill may come meanwhile. */
    if (volume->store.mode == STORE_WRITE && volume->backlog->fresh_bytes > OWN_BACKLOG_BYTES)
        TRY(store_commit(&volume->store));
    compress_all(volume);
    reclaim_resume(volume);
    TRY(store_commit(&volume->store));
    store_trim(&volume->store); /* space that the host does not take back is still free here */
    return volume->store.failure;
}

void volume_set_batch(struct volume *volume, bool batch)
{
    volume->store.mode = batch ? STORE_BATCH : STORE_WRITE;
}

int volume_commit_batch(struct volume *volume)
{
    compress_all(volume);
    TRY(store_commit(&volume->store));
    volume_set_batch(volume, false);
    reclaim_resume(volume);
    gather_if_cramped(volume);
    volume_set_batch(volume, true);
    return store_commit(&volume->store);
}

int volume_discard(struct volume *volume)
{
    TRY(store_discard(&volume->store));
    TRY(refcount_measure(&volume->store));
    reclaim_orphans(volume); /* those that were pinned at the last commit are back */
    return 0;
}

void volume_before_fork(struct volume *volume)
{
    latch_before_fork(&volume->store.latch);
    decoder_lock_all(volume->decoder);
}

void volume_after_fork(struct volume *volume, bool in_child)
{
    decoder_unlock_all(volume->decoder);
    if (in_child)
        cache_let_go(&volume->store.cache);
    latch_after_fork(&volume->store.latch, in_child);
}

int volume_close(struct volume *volume)
{
    background_stop(volume);
    pins_clear(volume->pins);
    if (volume->store.mode == STORE_WRITE)
        reclaim_orphans(volume);
    int err = volume_settle(volume);
    destroy(volume);
    return err;
}

void volume_abandon(struct volume *volume)
{
    background_stop(volume);
    if (volume->store.mode == STORE_BATCH)
        store_revert(&volume->store);
    destroy(volume);
}

struct store *volume_store(struct volume *volume)
{
    return &volume->store;
}

void volume_set_compression(struct volume *volume, unsigned zstd_level)
{
    volume->zstd_level = zstd_level;
}

unsigned volume_compression(const struct volume *volume)
{
    return volume->zstd_level;
}

void volume_freeze_clock(struct volume *volume, struct timespec now)
{
    volume->clock_frozen = true;
    volume->frozen_time = now;
}

void volume_keep_directory_times(struct volume *volume)
{
    volume->keep_directory_times = true;
}

void volume_info(struct volume *volume, struct volume_info *info)
{
    struct store *store = &volume->store;
    const struct disk_super *super = &store->super;
    struct disk_view view = {0};
    for (struct query query = {.store = store}; query_attempt(&query);)
        view = store_roots(store)->live;
    const struct disk_view *live = &view;
    const uint64_t used = store->used_units;
    const uint64_t total = max_u64(space_capacity(store->device, super), used);
    const uint64_t held = store_held_units(store);
    const uint64_t withheld = volume->gather->unusable_units + held + store->extra_reserve_units;
    const uint64_t available = total - used - min_u64(total - used, withheld);
    *info = (struct volume_info){.version = get32(super->version),
                                 .max_keys = get16(super->max_keys),
                                 .zstd_level = volume->zstd_level,
                                 .read_only = store->mode == STORE_READ || store->failure,
                                 .created = (int64_t)get64(super->created),
                                 .cap_bytes = get64(super->cap) * UNIT_BYTES,
                                 .length_bytes = store->device->length,
                                 .total_bytes = total * UNIT_BYTES,
                                 .used_bytes = used * UNIT_BYTES,
                                 .available_bytes = available * UNIT_BYTES,
                                 .held_bytes = held * UNIT_BYTES,
                                 .inodes = get32(live->table.inodes) - get32(live->table.orphans),
                                 .directories = get32(live->directories),
                                 .data_bytes = get64(live->data_bytes),
                                 .stored_bytes = get64(live->data_units) * UNIT_BYTES};
    memcpy(info->label, super->label, sizeof info->label);
    if (store->base) {
        memcpy(info->base, store->base->path, sizeof info->base);
        memcpy(info->origin, store->base->record.origin.name, sizeof info->origin);
    }
    memcpy(info->uuid, super->uuid, sizeof info->uuid);
}

void volume_pin(struct volume *volume, inode_id id)
{
    if (inode_id_snapshot(id) == 0 && volume->store.mode != STORE_READ)
        pins_add(volume->pins, (uint32_t)id);
}

int volume_unpin(struct volume *volume, inode_id id, uint64_t count)
{
    if (inode_id_snapshot(id) != 0 || !pins_remove(volume->pins, (uint32_t)id, count))
        return 0;
    int err = reclaim_orphan(volume, (uint32_t)id);
    return err == -EROFS || err == ERR_IMAGE_GONE ? 0 : err;
}
