#include "volume/restore.h"

#include "store/host.h"
#include "store/staging.h"

#include <sodium.h>
#include <uuid.h>

int restore_and_close(struct receiver *receiver, struct volume *volume, struct error *error)
{
    const int err = receive_into(receiver, volume, error);
    if (!err)
        return error_from(error, volume_close(volume));
    volume_abandon(volume);
    return err;
}

bool restore_is_new(const char *path)
{
    return lstat(path, &(struct stat){0}) != 0 && errno == ENOENT;
}

static int fill(struct receiver *receiver, struct device *device, struct error *error)
{
    struct volume_settings settings = {.zstd_level = receive_zstd_level(receiver)};
    clock_gettime(CLOCK_REALTIME, &settings.created);
    uuid_generate_random(settings.uuid);
    randombytes_buf(settings.hash_key, sizeof settings.hash_key);
    struct volume *volume;
    TRY(error_from(error, volume_format(device, &settings, DEFAULT_CACHE_BYTES, &volume)));
    host_unlock_on_close(device); /* another thread may fork meanwhile */
    return restore_and_close(receiver, volume, error);
}

int restore_new_image(struct receiver *receiver, const char *path, struct error *error)
{
    if (receive_base_name(receiver))
        return ERROR_SET(error, -ENOENT,
                         "does not exist, and the stream has only what differs from the snapshot "
                         "'%s'; receive that first",
                         receive_base_name(receiver));
    if (sodium_init() < 0)
        return ERROR_SET(error, -EIO, "cannot get random numbers");
    struct staging staging;
    struct device *device;
    TRY(staging_open(&staging, path, -1, &device, error));
    int err = fill(receiver, device, error);
    if (!err)
        err = staging_publish(&staging, error);
    staging_close(&staging);
    return err;
}
