/* Opening, committing and closing. */
#include "api/handle.h"

#include "api/reader.h"
#include "api/reserved.h"
#include "base/version.h"
#include "history/snapshot.h"
#include "store/host.h"
#include "store/staging.h"

#include <sodium.h>
#include <sys/file.h>
#include <unistd.h>
#include <uuid.h>

static const struct btreefs_options no_options;

const char *btreefs_version(void)
{
    return BTREEFS_VERSION;
}

static uint64_t cache_bytes(const struct btreefs_options *options)
{
    return options->cache_bytes ? options->cache_bytes : DEFAULT_CACHE_BYTES;
}

static int check_options(const struct btreefs_options *options, bool writable, unsigned *zstd_level,
                         struct error *error)
{
    TRY(RESERVED_CHECK(options, error));
    if (options->snapshot && writable)
        return ERROR_SET(error, -EINVAL, "a snapshot can only be opened for reading");
    if (options->commit && writable)
        return ERROR_SET(error, -EINVAL, "a commit can only be chosen for reading");
    *zstd_level = 0;
    return options->compress ? encoder_parse_level(options->compress, zstd_level, error) : 0;
}

static int go_back(struct volume *volume, const struct btreefs_commit_token *token,
                   struct error *error)
{
    struct disk_super super;
    memcpy(&super, token, sizeof super);
    const int err = store_go_back(volume_store(volume), &super);
    return err == -ESTALE ? ERROR_SET(error, err,
                                      "has been replaced or changed, and nobody has the commit "
                                      "that was asked for open any more")
                          : error_from(error, err);
}

/* Takes over the volume. A writer's opening has finished the deletions that a crash cut short,
 * which are committed before the first batch. */
static int deliver(const char *name, struct volume *volume, const struct btreefs_options *options,
                   btreefs **image, struct error *error)
{
    int err = options->commit ? go_back(volume, options->commit, error) : 0;
    struct snapshot_record record = {0};
    if (!err && options->snapshot && (err = snapshot_select(volume, options->snapshot, error)) == 0)
        err = error_from(error, snapshot_find_record(volume, options->snapshot, &record));
    if (!err && volume_store(volume)->mode == STORE_WRITE &&
        (err = error_from(error, volume_sync(volume))) == 0)
        volume_set_batch(volume, true);
    if (err) {
        volume_abandon(volume);
        return err;
    }
    TRY(error_from(error, handle_new(name, volume, image)));
    (*image)->snapshot_id = record.identity;
    return 0;
}

static int open_file(const char *file, enum btreefs_mode mode,
                     const struct btreefs_options *options, btreefs **image, struct error *error)
{
    struct volume *volume;
    unsigned zstd_level;
    if (mode != BTREEFS_READ && mode != BTREEFS_WRITE)
        return ERROR_SET(error, -EINVAL, "the mode is neither BTREEFS_READ nor BTREEFS_WRITE");
    TRY(check_options(options, mode == BTREEFS_WRITE, &zstd_level, error));
    TRY(volume_open_path(file, mode == BTREEFS_WRITE ? STORE_WRITE : STORE_READ,
                         cache_bytes(options), &volume, error));
    if (mode == BTREEFS_WRITE) {
        host_unlock_on_close(volume_store(volume)->device);
        host_combine_writes(volume_store(volume)->device);
    }
    if (options->compress)
        volume_set_compression(volume, zstd_level);
    TRY(deliver(file, volume, options, image, error));
    const int err = mode == BTREEFS_READ ? handle_remember(*image, file, options) : 0;
    if (err) {
        btreefs_abandon(*image);
        *image = NULL;
    }
    return error_from(error, err);
}

int btreefs_open(const char *file, enum btreefs_mode mode, const struct btreefs_options *options,
                 btreefs **image)
{
    struct error error;
    *image = NULL;
    int err = open_file(file, mode, options ? options : &no_options, image, &error);
    return message_set_text(file, err, &error);
}

static int open_reader(const char *name, const struct btreefs_reader *reader,
                       const struct btreefs_options *options, btreefs **image, struct error *error)
{
    struct device *device;
    struct volume *volume;
    TRY(check_options(options, false, &(unsigned){0}, error));
    TRY(reader_open(reader, &device, error));
    TRY(volume_open(device, STORE_READ, cache_bytes(options), &volume, error));
    /* Not an older commit in its place: the next try may well read them. */
    if (super_may_be_hidden(volume_store(volume)->health)) {
        volume_abandon(volume);
        return ERROR_SET(error, -EIO, "cannot read a superblock: %s", error_text(-EIO));
    }
    return deliver(name, volume, options, image, error);
}

int btreefs_open_reader(const struct btreefs_reader *reader, const struct btreefs_options *options,
                        btreefs **image)
{
    const char *name = reader_name(reader);
    struct error error;
    *image = NULL;
    int err = open_reader(name, reader, options ? options : &no_options, image, &error);
    return message_set_text(name, err, &error);
}

static int choose_settings(const struct btreefs_options *options, struct volume_settings *settings,
                           struct error *error)
{
    *settings = (struct volume_settings){
        .cap_bytes = options->cap_bytes, .uid = geteuid(), .gid = getegid()};
    TRY(check_options(options, true, &settings->zstd_level, error));
    if (options->cap_bytes &&
        (options->cap_bytes < MIN_IMAGE_BYTES || options->cap_bytes > MAX_IMAGE_BYTES))
        return ERROR_SET(error, -EINVAL, "a cap must be from 1 MiB to 64 TiB");
    if (options->label && strlen(options->label) > MAX_LABEL)
        return ERROR_SET(error, -EINVAL, "a label has at most %u bytes", MAX_LABEL);
    if (options->label)
        memcpy(settings->label, options->label, strlen(options->label));
    if (sodium_init() < 0)
        return ERROR_SET(error, -EIO, "cannot get random numbers");
    clock_gettime(CLOCK_REALTIME, &settings->created);
    if (options->uuid)
        memcpy(settings->uuid, options->uuid, sizeof settings->uuid);
    else
        uuid_generate_random(settings->uuid);
    randombytes_buf(settings->hash_key, sizeof settings->hash_key);
    return 0;
}

static int create_file(const char *file, const struct btreefs_options *options, struct error *error)
{
    struct volume_settings settings;
    struct staging staging;
    struct device *device;
    struct volume *volume;
    TRY(choose_settings(options, &settings, error));
    if (lstat(file, &(struct stat){0}) == 0)
        return error_from(error, -EEXIST);
    TRY(staging_open(&staging, file, -1, &device, error));
    int err = volume_format(device, &settings, MIB, &volume);
    if (!err)
        err = volume_close(volume);
    err = err ? error_from(error, err) : staging_publish(&staging, error);
    flock(staging.fd, LOCK_UN); /* another thread may have forked meanwhile */
    staging_close(&staging);
    return err;
}

int btreefs_create(const char *file, const struct btreefs_options *options, btreefs **image)
{
    struct error error;
    *image = NULL;
    TRY(message_set_text(file, create_file(file, options ? options : &no_options, &error), &error));
    return btreefs_open(file, BTREEFS_WRITE, options, image);
}

int btreefs_commit(btreefs *image)
{
    if (!image->writable)
        return 0;
    TRY(handle_begin_change(image, 0, 0));
    return handle_end_change(image, NULL, volume_commit_batch(image->volume));
}

int btreefs_discard(btreefs *image)
{
    if (!image->writable)
        return 0;
    TRY(handle_begin_read(image, 0, 0));
    pthread_mutex_lock(&image->changing);
    image->rolling_back = true;
    const int err = image->pins > 0 ? -EBUSY : volume_discard(image->volume);
    image->rolling_back = false;
    image->spoiled &= err != 0;
    if (err != -EBUSY)
        return handle_end_change(image, NULL, err);
    handle_end_change(image, NULL, 0);
    return handle_refuse(image, err, "cannot drop changes while files are open; close them first");
}

int btreefs_close(btreefs *image)
{
    if (!image)
        return 0;
    int err = image->forsaken ? 0 : btreefs_commit(image);
    struct volume *volume = handle_free(image);
    if (volume && err)
        volume_abandon(volume);
    else if (volume)
        volume_close(volume); /* all is committed, so this only gives space back to the host */
    return err;
}

void btreefs_abandon(btreefs *image)
{
    struct volume *volume = image ? handle_free(image) : NULL;
    if (volume)
        volume_abandon(volume);
}

int btreefs_get_info(btreefs *image, struct btreefs_info *info)
{
    struct volume_info found;
    TRY(handle_begin_read(image, 0, 0));
    volume_info(image->volume, &found);
    *info = (struct btreefs_info){.format_version = found.version,
                                  .zstd_level = found.zstd_level,
                                  .writable = !found.read_only,
                                  .may_be_stale =
                                      super_may_be_stale(volume_store(image->volume)->health),
                                  .created = found.created,
                                  .cap_bytes = found.cap_bytes,
                                  .length_bytes = found.length_bytes,
                                  .used_bytes = found.used_bytes,
                                  .available_bytes = found.available_bytes,
                                  .inodes = found.inodes,
                                  .directories = found.directories,
                                  .data_bytes = found.data_bytes,
                                  .snapshot_id = image->snapshot_id,
                                  .uncommitted = volume_store(image->volume)->changed,
                                  .held_bytes = found.held_bytes,
                                  .commit_id = volume_store(image->volume)->commit_id};
    memcpy(info->label, found.label, sizeof info->label);
    memcpy(info->uuid, found.uuid, sizeof info->uuid);
    return 0;
}
