#include "mkfs/target.h"

#include "base/report.h"
#include "base/size.h"
#include "format/layout.h"
#include "store/host.h"
#include "store/spare.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Partition tables and filesystems all leave a mark within a device's first MiB. */
#define PROBE_BYTES MIN_IMAGE_BYTES

static const uint8_t zeros[PAGE_BYTES];

static int check_blank(struct device *device, struct error *error)
{
    bool blank = device->fixed || device->length == 0;
    for (uint64_t at = 0; blank && device->fixed && at < PROBE_BYTES; at += PAGE_BYTES) {
        uint8_t page[PAGE_BYTES];
        TRY(error_from(error, device_read(device, page, sizeof page, at)));
        blank = memcmp(page, zeros, sizeof page) == 0;
    }
    return blank ? 0 : ERROR_SET(error, -EEXIST, "is not empty; use --force to overwrite it");
}

/* No superblock of an earlier image may outlive the blocks that it points to. */
static int wipe(struct device *device)
{
    TRY(device->ops->shorten(device, 0));
    for (uint64_t at = 0; device->fixed && at < PROBE_BYTES; at += PAGE_BYTES)
        TRY(device_write(device, zeros, sizeof zeros, at));
    TRY(spare_erase(device));
    return device->ops->flush(device);
}

static int take_over(struct target *target, const char *path, enum overwrite overwrite,
                     uint64_t cap_bytes, struct device **device, struct error *error)
{
    struct device *old = *device;
    if (old->fixed && old->length < MIN_IMAGE_BYTES)
        return ERROR_SET(error, -ENOSPC, "is smaller than the 1 MiB that an image needs");
    if (old->fixed && cap_bytes > old->length)
        return ERROR_SET(error, -ENOSPC, "has only %s, less than --size",
                         size_format(old->length).text);
    if (overwrite == OVERWRITE_NOTHING)
        TRY(check_blank(old, error));
    int err =
        old->fixed ? -EPERM : staging_open(&target->staging, path, target->old_fd, device, error);
    /* A device, or a file in a directory that the caller cannot write, is overwritten in place. */
    if ((err == -EPERM || err == -EACCES || err == -EROFS) &&
        (old->fixed || old->length == 0 || overwrite == OVERWRITE_AT_ONCE)) {
        target->unfinished = !old->fixed;
        return error_from(error, wipe(old));
    }
    target->staged = err == 0;
    if (!err)
        device_close(old);
    return err;
}

int target_open(struct target *target, const char *path, enum overwrite overwrite,
                uint64_t cap_bytes, struct device **device, struct error *error)
{
    *target = (struct target){.old_fd = -1};
    struct stat status;
    if (lstat(path, &status) != 0 && errno == ENOENT) {
        target->staged = true;
        return staging_open(&target->staging, path, -1, device, error);
    }
    TRY(host_open(path, LOCK_ALONE, device, error));
    target->old_fd = fcntl(host_fd(*device), F_DUPFD_CLOEXEC, 0);
    int err = target->old_fd < 0 ? error_from(error, last_error())
                                 : take_over(target, path, overwrite, cap_bytes, device, error);
    if (err) {
        device_close(*device);
        target_close(target);
    }
    return err;
}

int target_finish(struct target *target, struct error *error)
{
    target->unfinished = false;
    return target->staged ? staging_publish(&target->staging, error) : 0;
}

void target_close(struct target *target)
{
    if (target->staged)
        staging_close(&target->staging);
    if (target->unfinished && ftruncate(target->old_fd, 0) != 0)
        report_error("cannot empty the unfinished image: %s", error_text(last_error()));
    if (target->old_fd >= 0)
        close(target->old_fd);
}
