#include "volume/sprout.h"

#include "store/host.h"
#include "store/staging.h"
#include "volume/compact.h"

#include <uuid.h>

int sprout_volume(struct device *device, const struct disk_super *model, const char *path,
                  const char *base_path, const struct snapshot_record *origin,
                  struct volume **volume, struct error *error)
{
    struct disk_super super = *model;
    super.incompatible = put32(get32(super.incompatible) | FEATURE_BRANCH);
    super.cap = put64(0);
    TRY(error_from(error, volume_format_like(device, &super, COMPACT_CACHE_BYTES, volume)));
    volume_store(*volume)->roots.last_inode_generation = roots_load(model).last_inode_generation;
    const int err = branch_start(*volume, path, base_path, origin, error);
    if (err)
        volume_abandon(*volume);
    return err;
}

static int fill(struct volume *base, const struct snapshot_record *origin, const char *path,
                struct device *device, struct error *error)
{
    struct disk_super model = base->store.super;
    struct volume *branch;
    uuid_generate_random(model.uuid);
    model.created = put64((uint64_t)time(NULL));
    TRY(sprout_volume(device, &model, path, base->store.device->path, origin, &branch, error));
    int err = volume_sync(branch);
    if (!err)
        err = store_trim_reserve(&branch->store);
    volume_abandon(branch);
    return error_from(error, err);
}

/* A branch comes to hold copies of what its base has. */
static void keep_as_private(int fd, struct volume *base)
{
    struct stat own, other;
    if (fstat(fd, &own) == 0 && fstat(host_fd(base->store.device), &other) == 0 &&
        !(other.st_mode & S_IROTH)) {
        const bool group_reads = own.st_gid == other.st_gid && (other.st_mode & S_IRGRP);
        (void)fchmod(fd, own.st_mode & (group_reads ? S_IRWXU | S_IRWXG : S_IRWXU));
    }
}

int sprout_file(struct volume *base, const struct snapshot_record *origin, const char *path,
                int *unmarked, struct error *error)
{
    struct staging staging;
    struct device *device;
    if (lstat(path, &(struct stat){0}) == 0)
        return ERROR_SET(error, -EEXIST, "exists already; choose another name, or remove it");
    TRY(staging_open(&staging, path, -1, &device, error));
    keep_as_private(staging.fd, base);
    /* First, since starting the branch then finds out if the snapshot was deleted meanwhile. */
    *unmarked = branch_mark(&base->store, base->store.device->path, origin->id);
    int err = fill(base, origin, path, device, error);
    if (!err)
        err = staging_publish(&staging, error);
    staging_close(&staging);
    return err;
}
