#include "volume/volume.h"

#include "data/decoder.h"
#include "data/pack.h"
#include "inode/inode.h"
#include "inode/pins.h"
#include "names/readahead.h"
#include "store/host.h"
#include "upkeep/reclaim.h"

#include <stdlib.h>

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

/* A volume, and all that it links to. */
struct parts {
    struct volume volume;
    struct pins pins;
    struct encoder encoder;
    struct decoder decoder;
    struct pack pack;
    struct readahead readahead;
};

static struct volume *allocate(struct device *device)
{
    struct parts *parts = calloc(1, sizeof *parts);
    if (!parts) {
        device_close(device);
        return NULL;
    }
    struct volume *volume = &parts->volume;
    volume->pins = &parts->pins;
    volume->encoder = &parts->encoder;
    volume->decoder = &parts->decoder;
    volume->pack = &parts->pack;
    volume->readahead = &parts->readahead;
    pins_init(volume->pins);
    decoder_init(volume->decoder);
    pthread_mutex_init(&volume->snapshotting, NULL);
    return volume;
}

static void destroy(struct volume *volume)
{
    store_close(&volume->store);
    pins_clear(volume->pins);
    decoder_free(volume->decoder);
    encoder_free(volume->encoder);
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

int volume_format(struct device *device, const struct volume_settings *settings,
                  uint64_t cache_bytes, struct volume **result)
{
    struct disk_super super = {.cap = put64(settings->cap_bytes / UNIT_BYTES),
                               .created = put64((uint64_t)settings->created.tv_sec),
                               .max_keys = put16((uint16_t)settings->max_keys),
                               .hash_bits =
                                   (uint8_t)(settings->hash_bits ? settings->hash_bits : HASH_BITS),
                               .zstd_level = (uint8_t)settings->zstd_level};
    memcpy(super.uuid, settings->uuid, sizeof super.uuid);
    memcpy(super.hash_key, settings->hash_key, sizeof super.hash_key);
    memcpy(super.label, settings->label, strnlen(settings->label, MAX_LABEL));

    struct volume *volume = allocate(device);
    if (!volume)
        return -ENOMEM;
    struct op op = {.volume = volume, .reserve = RESERVE_SOME};
    op.result = store_create(&volume->store, device, &super, cache_bytes);
    if (!op.result)
        while (op_attempt(&op))
            op.result = make_root(volume, settings);
    return deliver(volume, op.result, result);
}

int volume_open(struct device *device, enum store_mode mode, uint64_t cache_bytes,
                struct volume **result, struct error *error)
{
    struct volume *volume = allocate(device);
    if (!volume)
        return error_from(error, -ENOMEM);
    int err = store_open(&volume->store, device, mode, cache_bytes, error);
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
    TRY(host_open(path, mode != STORE_READ, &device, error));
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
    pack_loose(volume, true);
    TRY(store_commit(&volume->store));
    store_trim(&volume->store); /* space that the host does not take back is still free here */
    return 0;
}

int volume_close(struct volume *volume)
{
    volume->hooks = (struct volume_hooks){0};
    pins_clear(volume->pins);
    if (volume->store.mode == STORE_WRITE)
        reclaim_orphans(volume);
    int err = volume_settle(volume);
    destroy(volume);
    return err;
}

void volume_abandon(struct volume *volume)
{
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

void volume_set_hooks(struct volume *volume, const struct volume_hooks *hooks)
{
    volume->hooks = *hooks;
}

void volume_info(struct volume *volume, struct volume_info *info)
{
    struct store *store = &volume->store;
    const struct disk_super *super = &store->super;
    const struct disk_view *live = &store->roots.live;
    store_lock_shared(store);
    uint64_t used = store->mode == STORE_READ ? get64(super->used) : store->space.map.used;
    uint64_t total = space_capacity(store->device, get64(super->cap));
    total = max_u64(total, used);
    *info = (struct volume_info){.version = get32(super->version),
                                 .max_keys = get16(super->max_keys),
                                 .zstd_level = volume->zstd_level,
                                 .read_only = store->mode == STORE_READ || store->failure,
                                 .created = (int64_t)get64(super->created),
                                 .cap_bytes = get64(super->cap) * UNIT_BYTES,
                                 .length_bytes = store->device->length,
                                 .total_bytes = total * UNIT_BYTES,
                                 .used_bytes = used * UNIT_BYTES,
                                 .available_bytes = (total - used) * UNIT_BYTES,
                                 .inodes = get32(live->table.inodes) - get32(live->table.orphans),
                                 .directories = get32(live->directories),
                                 .data_bytes = get64(live->data_bytes),
                                 .stored_bytes = get64(live->data_units) * UNIT_BYTES};
    memcpy(info->label, super->label, sizeof info->label);
    memcpy(info->uuid, super->uuid, sizeof info->uuid);
    store_unlock_shared(store);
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
    return err == -EROFS ? 0 : err;
}
