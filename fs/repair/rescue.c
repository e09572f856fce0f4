#include "repair/rescue.h"

#include "check/medium.h"
#include "format/checksum.h"
#include "format/geometry.h"
#include "history/snapshot.h"
#include "repair/repair.h"
#include "repair/search.h"
#include "store/base.h"
#include "store/dispute.h"

struct rescue {
    struct device *medium;
    const struct check_options *options;
    struct error *error;
    uint64_t length; /* the device's, as it was found */
    uint64_t problems;
};

static void report(struct rescue *rescue, struct finding finding)
{
    rescue->problems++;
    if (rescue->options->report)
        rescue->options->report(rescue->options->context, &finding);
}

static int start_from(struct rescue *rescue, struct disk_super *spare)
{
    medium_stand_in(rescue->medium, spare);
    report(rescue, (struct finding){.kind = FOUND_START_LOST});
    /* If its base has moved, it has to be opened for a rebase before the repair can go on. */
    return super_is_branch(spare) ? error_from(rescue->error, super_store(rescue->medium, spare,
                                                                          (1U << SUPER_COPIES) - 1))
                                  : 0;
}

/* With no spare, `refusal` and its message stand. */
static int replace_start(struct rescue *rescue, int refusal)
{
    struct found_spare spare;
    const int err = search_for_spare(rescue->medium, &rescue->options->observer, &spare);
    if (err == -ENOENT && spare_find(rescue->medium, &spare.super))
        return ERROR_SET(rescue->error, refusal,
                         "its start is destroyed, and the only spare superblock belongs to an "
                         "image that was there before; restore it from a backup");
    TRY(err == -ENOENT ? refusal : error_from(rescue->error, err));
    if (spare.outgrown_length)
        return ERROR_SET(
            rescue->error, ERR_CHECKSUM,
            "its start is destroyed, and it was written after the only spare superblock "
            "that is left; to get back that earlier state, cut a copy with 'truncate -s %ju' and "
            "repair that",
            (uintmax_t)spare.outgrown_length);
    return start_from(rescue, &spare.super);
}

/* Going by the superblock of another image would free all of this one. */
static int replace_foreign_start(struct rescue *rescue, const struct disk_super *rival)
{
    struct found_spare spare;
    const int err = search_for_spare(rescue->medium, &rescue->options->observer, &spare);
    TRY(error_from(rescue->error, err == -ENOENT ? 0 : err));
    if (!err && checksum_image_id(&spare.super) == checksum_image_id(rival))
        return replace_start(rescue, ERR_CHECKSUM);
    return ERROR_SET(
        rescue->error, ERR_CHECKSUM,
        "holds parts of two images, as when one is copied over another; work on copies: "
        "zero all of the one that you do not want, and repair the other");
}

/* What a truncated image lacks reads as zeros, and so is damage like any other. */
static int replace_end(struct rescue *rescue, const struct disk_super *super)
{
    const uint64_t length = get64(super->length) * UNIT_BYTES;
    if (rescue->medium->fixed)
        return ERROR_SET(rescue->error, ERR_TRUNCATED,
                         "is a device of %ju bytes, too small for its image of %ju; copy it to a "
                         "file and repair that",
                         (uintmax_t)rescue->length, (uintmax_t)length);
    medium_pad(rescue->medium, length);
    report(rescue, (struct finding){.kind = FOUND_TRUNCATED,
                                    .offset = rescue->length,
                                    .length = length - rescue->length});
    return 0;
}

static int make_whole(struct rescue *rescue)
{
    struct disk_super super, other;
    struct super_health health;
    const int found = super_load(rescue->medium, &super, &health, rescue->error);
    if (found == -EINVAL || found == ERR_CHECKSUM)
        TRY(replace_start(rescue, found));
    else if (found && found != ERR_TRUNCATED)
        return found;
    else if (search_for_rival(rescue->medium, &super, &other))
        TRY(replace_foreign_start(rescue, &other));
    else
        TRY(dispute_check(rescue->medium, rescue->error));
    const int err = super_load(rescue->medium, &super, &health, rescue->error);
    return err == ERR_TRUNCATED ? replace_end(rescue, &super) : err;
}

static int guard_base(struct rescue *rescue, struct store *store)
{
    if (!store->base)
        return 0;
    struct device **base = &store->base->store.device, *inner = *base;
    *base = NULL;
    TRY(medium_guard(inner, true, base));
    medium_depend_on(rescue->medium, *base);
    return 0;
}

/* Only if the image is known to hold the commit that it had before. */
static void restore_length(const struct rescue *rescue, le64 sequence)
{
    struct disk_super super;
    struct super_health health;
    if (rescue->medium->length > rescue->length &&
        super_load(rescue->medium, &super, &health, &(struct error){""}) == 0 &&
        !super_may_be_hidden(health) && get64(super.sequence) == get64(sequence))
        device_shorten(rescue->medium, rescue->length);
}

static int explain(int err, struct error *error)
{
    if (err == -ENOSPC)
        return ERROR_SET(error, err,
                         "has no room for the repair, and is as it was; free space on the host, or "
                         "copy it to a file where there is room and repair that");
    if (err == ERR_BRANCHED)
        return ERROR_SET(error, err,
                         "is as it was, since a repair could free what its branches still read; "
                         "repair a copy, or first run 'btreefsctl flatten --without-origin' on "
                         "each branch and then add --break-branches");
    if (err == ERR_FLAKY)
        return ERROR_SET(
            error, -EIO,
            "gives read errors or wrong bytes that come and go, so nothing was "
            "repaired; copy it to sound storage, as with ddrescue, and check the copy");
    return error_from(error, err);
}

int rescue_device(struct device *device, uint64_t cache_bytes, const struct check_options *options,
                  struct check_result *result, struct error *error)
{
    struct rescue rescue = {.options = options, .error = error, .length = device->length};
    TRY(error_from(error, medium_guard(device, true, &rescue.medium)));
    int err = make_whole(&rescue);
    if (err) {
        device_close(rescue.medium);
        return err;
    }
    struct volume *volume;
    TRY(volume_open(rescue.medium, STORE_REPAIR, cache_bytes, &volume, error));
    const le64 sequence = volume_store(volume)->super.sequence;
    err = guard_base(&rescue, volume_store(volume));
    if (!err)
        err = repair_volume(volume, options, result);
    /* Nothing in use was cut off, so there has been no commit to make it longer. */
    if (!err && result->problems == 0 && rescue.problems > 0)
        err = device_reserve(rescue.medium, rescue.medium->length - PAGE_BYTES, PAGE_BYTES);
    result->problems += rescue.problems;
    if (err)
        restore_length(&rescue, sequence);
    volume_abandon(volume);
    return explain(err, error);
}
