#include "ctl/ctl.h"

#include "base/progress.h"
#include "check/check.h"
#include "store/host.h"
#include "store/staging.h"
#include "volume/compact.h"
#include "volume/volume.h"

#include <fcntl.h>

static const struct cli cli = {
    .program = "btreefsctl compact",
    .help = "Usage: btreefsctl compact IMAGE\n"
            "Shorten an unmounted image to about what it holds. Snapshots are kept.\n"
            "In format 2, equal data is stored once, and small files are compressed together.\n"
            "A copy is written beside the image, verified, and then put in its place, so the host\n"
            "needs room for that copy and an interruption changes nothing.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int verify_copy(const struct staging *staging, struct error *error)
{
    struct device *device;
    struct volume *copy;
    struct progress progress = {0};
    struct check_result result;
    TRY(error_from(error, host_adopt(fcntl(staging->fd, F_DUPFD_CLOEXEC, 0), &device)));
    TRY(volume_open(device, STORE_READ, DEFAULT_CACHE_BYTES, &copy, error));
    int err = check_volume(copy, &(struct check_options){.observer = progress_observer(&progress)},
                           &result);
    progress_clear(&progress);
    volume_abandon(copy);
    return !err && result.problems ? ERR_CHECKSUM : error_from(error, err);
}

static int replace(struct volume *volume, struct staging *staging, struct device *device,
                   struct error *error)
{
    struct volume_info info;
    struct progress progress = {0};
    volume_info(volume, &info);
    int err = error_from(error, compact_volume(volume, device, progress_observer(&progress)));
    progress_clear(&progress);
    struct stat copy;
    if (err == ERR_NO_SMALLER ||
        (!err && fstat(staging->fd, &copy) == 0 && (uint64_t)copy.st_size > info.length_bytes))
        return 0; /* the image is as short as it gets */
    if (!err)
        err = verify_copy(staging, error);
    if (err == -ENOSPC)
        return ERROR_SET(error, err, "no room for a copy of its %s; the image is unchanged",
                         size_format(info.used_bytes).text);
    if (error_is_damage(err))
        return ERROR_SET(error, err,
                         "is damaged, and was left unchanged; run 'btreefsck --repair', and delete "
                         "the snapshots that it marks as damaged");
    return err ? err : staging_publish(staging, error);
}

static int compact(struct volume *volume, const char *path, struct error *error)
{
    struct device *old = volume_store(volume)->device, *device;
    struct stat status;
    if (old->fixed)
        return ERROR_SET(error, -EINVAL, "is a block device, which has no length to shorten");
    if (fstat(host_fd(old), &status) != 0)
        return error_from(error, last_error());
    if (status.st_nlink > 1)
        return ERROR_SET(error, -EMLINK,
                         "has other hard links, which would keep the old file; remove them first");
    if (host_has_nfs_readers(old))
        return ERROR_SET(error, -EBUSY,
                         "has readers, and NFS takes a replaced file away from those on other "
                         "machines; wait for them to end");
    TRY(error_from(error, volume_sync(volume)));
    struct staging staging;
    TRY(staging_open(&staging, path, host_fd(old), &device, error));
    struct stat copy;
    int err;
    if (fstat(staging.fd, &copy) == 0 && copy.st_uid != status.st_uid) {
        device_close(device);
        err =
            ERROR_SET(error, -EPERM, "belongs to another user; only they and root can compact it");
    } else {
        err = replace(volume, &staging, device, error);
    }
    staging_close(&staging);
    return err;
}

int command_compact(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 1, 1, "IMAGE");
    struct volume *volume;
    struct error error;
    if (ctl_open(argv[optind], STORE_WRITE, &volume) != 0)
        return EXIT_FAILURE;
    int err = compact(volume, argv[optind], &error);
    volume_abandon(volume);
    return ctl_status(argv[optind], err, &error);
}
