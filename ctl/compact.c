#include "ctl/ctl.h"

#include "base/progress.h"
#include "check/check.h"
#include "history/branch.h"
#include "store/host.h"
#include "store/marks.h"
#include "store/staging.h"
#include "volume/compact.h"
#include "volume/volume.h"

#include <fcntl.h>

static const struct cli cli = {
    .program = "btreefsctl compact",
    .help = "Usage: btreefsctl compact [--force] IMAGE\n"
            "Shorten an unmounted image to about what it holds. Snapshots are kept.\n"
            "In format 2, equal data is stored once, and small files are compressed together.\n"
            "A copy is written beside the image, verified, and then put in its place, so the host\n"
            "needs room for that copy and an interruption changes nothing.\n"
            "\n"
            "  -f, --force  even if it has branches, which that breaks\n",
    .short_options = "f",
    .options = (const struct option[]){{"force", no_argument, NULL, 'f'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static const struct cli flatten_cli = {
    .program = "btreefsctl flatten",
    .help = "Usage: btreefsctl flatten [--without-origin] BRANCH\n"
            "Make an unmounted branch stand alone, by copying in what it reads from its base.\n"
            "Snapshots are kept. As with compact, an interruption changes nothing.\n"
            "\n"
            "      --without-origin  leave out the snapshot that the branch started as\n",
    .short_options = "",
    .options =
        (const struct option[]){{"without-origin", no_argument, NULL, 'w'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct request {
    const char *path;
    bool flatten, without_origin, force;
};

static int refuse_if_branched(struct volume *volume, const struct request *request,
                              struct error *error)
{
    struct snapshot_info marked;
    const int err = request->force ? -ENOENT : branch_find_marked(volume, 0, &marked);
    if (err)
        return error_from(error, err == -ENOENT ? 0 : err);
    return ERROR_SET(error, ERR_BRANCHED,
                     "has branches, made from its snapshot '%s', and compacting would break them; "
                     "once they are flattened or not needed, add --force",
                     marked.name);
}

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

static int replace(struct volume *volume, const struct request *request, struct staging *staging,
                   struct device *device, struct error *error)
{
    struct volume_info info;
    struct progress progress = {0};
    volume_info(volume, &info);
    const struct observer observer = progress_observer(&progress);
    int err = error_from(
        error, request->flatten ? compact_flatten(volume, device, request->without_origin, observer)
                                : compact_volume(volume, device, observer));
    progress_clear(&progress);
    struct stat copy;
    if (request->flatten && err == ERR_NO_SMALLER)
        return ERROR_SET(error, err,
                         "would not fit its size cap; raise that with 'btreefsctl resize'");
    if (err == ERR_NO_SMALLER || (!err && !request->flatten && fstat(staging->fd, &copy) == 0 &&
                                  (uint64_t)copy.st_size > info.length_bytes))
        return 0; /* the image is as short as it gets */
    if (!err)
        err = verify_copy(staging, error);
    if (err == -ENOSPC)
        return ERROR_SET(
            error, err, "no room for a copy of its %s; the image is unchanged",
            size_format(max_u64(info.used_bytes, request->flatten ? info.stored_bytes : 0)).text);
    if (error_is_damage(err) && request->flatten && !request->without_origin)
        return ERROR_SET(error, err,
                         "is damaged, or its base is, and was left unchanged; try "
                         "--without-origin, if need be after 'btreefsck --repair'");
    if (error_is_damage(err))
        return ERROR_SET(error, err,
                         "is damaged, and was left unchanged; run 'btreefsck --repair', and delete "
                         "the snapshots that it marks as damaged");
    TRY(err ? err : error_from(error, marks_freeze(volume_store(volume))));
    TRY(refuse_if_branched(volume, request, error)); /* one may have come meanwhile */
    return staging_publish(staging, error);
}

static int compact(struct volume *volume, const struct request *request, struct error *error)
{
    struct device *old = volume_store(volume)->device, *device;
    struct stat status;
    if (request->flatten && !volume_store(volume)->base)
        return 0;
    TRY(refuse_if_branched(volume, request, error));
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
    TRY(staging_open(&staging, request->path, host_fd(old), &device, error));
    struct stat copy;
    int err;
    if (fstat(staging.fd, &copy) == 0 && copy.st_uid != status.st_uid) {
        device_close(device);
        err =
            ERROR_SET(error, -EPERM, "belongs to another user; only they and root can compact it");
    } else {
        err = replace(volume, request, &staging, device, error);
    }
    staging_close(&staging);
    return err;
}

static int run(const struct request *request)
{
    struct volume *volume;
    struct error error;
    if (ctl_open(request->path, STORE_WRITE, &volume) != 0)
        return EXIT_FAILURE;
    int err = compact(volume, request, &error);
    volume_abandon(volume);
    return ctl_status(request->path, err, &error);
}

int command_compact(int argc, char **argv)
{
    bool force = false;
    while (cli_next_option(&cli, argc, argv) != -1)
        force = true;
    ctl_expect_operands(&cli, argc, 1, 1, "IMAGE");
    return run(&(struct request){argv[optind], .force = force});
}

int command_flatten(int argc, char **argv)
{
    bool without_origin = false;
    while (cli_next_option(&flatten_cli, argc, argv) != -1)
        without_origin = true;
    ctl_expect_operands(&flatten_cli, argc, 1, 1, "BRANCH");
    return run(&(struct request){argv[optind], .flatten = true, .without_origin = without_origin});
}
