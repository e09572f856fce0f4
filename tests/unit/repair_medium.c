/* Repairing on a medium that gives read errors, or has no room. */
#include "check/medium.h"
#include "format/geometry.h"
#include "names/namespace.h"
#include "repair/repair.h"
#include "tests/support/census.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "volume/volume.h"

#include <criterion/criterion.h>
#include <limits.h>

static struct memdev *disk;
static const struct device_ops *healthy;
static struct device_ops failing;
static uint64_t bad_offset;
static unsigned failures_left;

static int read_badly(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    if (failures_left == 0 || bad_offset < offset || bad_offset >= offset + size)
        return healthy->read(device, buffer, size, offset);
    failures_left--;
    return -EIO;
}

/* Makes the second leaf of the inode table fail so many reads. */
static int repair_with(unsigned failures, struct check_result *result)
{
    disk = sample_build((struct sample_options){.files = 60});
    sample_parts parts = sample_list(disk);
    for (size_t i = 0; i < parts.count; i++)
        if (parts.items[i].id.type == BLOCK_TABLE && parts.items[i].id.owner == 1)
            bad_offset = parts.items[i].addr * UNIT_BYTES;
    ARRAY_FREE(&parts);
    cr_assert_neq(bad_offset, 0);
    healthy = disk->device.ops;
    failing = *healthy;
    failing.read = read_badly;
    failures_left = failures;
    disk->device.ops = &failing;

    struct device *device;
    struct volume *volume;
    MUST(medium_guard(&disk->device, &device));
    MUST(volume_open(device, STORE_REPAIR, MIB, &volume, &(struct error){""}));
    int err = repair_volume(volume, &(struct check_options){0}, result);
    volume_abandon(volume);
    return err;
}

static size_t names_in(struct memdev *image)
{
    cr_assert(checks_clean(image));
    struct census census = census_take(image, 0);
    const size_t names = census.names;
    census_free(&census);
    memdev_free(image);
    return names;
}

static size_t names_lost(void)
{
    return names_in(sample_build((struct sample_options){.files = 60})) - names_in(disk);
}

Test(medium, a_read_error_that_passes_at_once_is_no_damage)
{
    struct check_result result;
    cr_assert_eq(repair_with(2, &result), 0);
    cr_assert_eq(result.problems, 0);
    cr_assert_eq(names_lost(), 0);
}

Test(medium, a_read_error_that_passes_later_stops_the_repair)
{
    cr_assert_eq(repair_with(3, &(struct check_result){0}), ERR_FLAKY);
    cr_assert_eq(names_lost(), 0);
}

Test(medium, a_read_error_that_stays_is_repaired)
{
    cr_assert_eq(repair_with(UINT_MAX, &(struct check_result){0}), 0);
    cr_assert_eq(names_lost(), TABLE_SLOTS);
}

Test(medium, a_full_image_is_repaired_by_raising_its_cap)
{
    struct volume *volume;
    unsigned files = 0;
    disk = memdev_new();
    MUST(volume_format(&disk->device, &(struct volume_settings){.cap_bytes = 4 * MIB}, MIB,
                       &volume));
    for (int err = 0; !err; files += !err) {
        char name[MAX_NAME];
        snprintf(name, sizeof name, "%0200u", files);
        err = namespace_create(volume, ROOT_ID, name, &(struct new_inode){.mode = S_IFREG}, NULL);
    }
    MUST(volume_close(volume));
    memdev_flip(disk, sample_find(disk, BLOCK_DIRECTORY, 0).addr * UNIT_BYTES + 100);

    struct findings findings = findings_of_repair(disk);
    cr_assert(findings_find(&findings, FIXED_CAP, 0));
    findings_free(&findings);
    cr_assert_eq(names_in(disk), files + 1); /* with lost+found */
}

Test(medium, losing_both_copies_of_a_superblock_is_not_harmless)
{
    disk = sample_build((struct sample_options){.files = 6, .snapshots = true});
    memdev_fill(disk, super_offset(0), UNIT_BYTES, 0);
    memdev_fill(disk, super_offset(2), UNIT_BYTES, 0);
    struct findings findings = findings_of_repair(disk);
    cr_assert(findings_find(&findings, FOUND_STALE, 0) && !finding_is_harmless(FOUND_STALE));
    findings_free(&findings);
    cr_assert_gt(names_in(disk), 0);
}
