/* Repairing on a medium that gives read errors, or has no room. */
#include "check/medium.h"
#include "format/geometry.h"
#include "names/namespace.h"
#include "repair/repair.h"
#include "repair/rescue.h"
#include "tests/support/census.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "tests/support/tap.h"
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
    MUST(medium_guard(&disk->device, true, &device));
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

static struct {
    unsigned reads_left;
    bool stays_unreadable; /* or else one read gives wrong bytes */
    uint64_t offset;       /* UINT64_MAX until it has struck */
} fault;

static int strike_when_due(void *device, const struct call *call)
{
    const int err = call_forward(device, call);
    if (call->kind == CALL_WRITE && fault.offset - call->offset < call->size)
        fault.stays_unreadable = false;
    if (err || call->kind != CALL_READ || call->offset < HEAD_UNITS * UNIT_BYTES)
        return err;
    if (fault.reads_left-- == 0) {
        fault.offset = call->offset;
        ((uint8_t *)call->bytes)[call->size / 2] ^= 1;
        *(uint8_t *)call->bytes ^= 1;
    }
    return fault.stays_unreadable && fault.offset - call->offset < call->size ? -EIO : 0;
}

static int rescue_with_fault(struct memdev *image, unsigned reads, bool stays_unreadable)
{
    struct tap tap;
    fault.reads_left = reads;
    fault.stays_unreadable = stays_unreadable;
    fault.offset = UINT64_MAX;
    tap_init(&tap, &image->device, strike_when_due, &image->device);
    return rescue_device(&tap.device, MIB, &(struct check_options){0}, &(struct check_result){0},
                         &(struct error){""});
}

static struct census census_after_repair(struct memdev *original, uint64_t unreadable)
{
    struct memdev *image = memdev_copy(original);
    if (unreadable != UINT64_MAX)
        memdev_fill(image, unreadable, UNIT_BYTES, 0x5a);
    MUST(rescue_with_fault(image, UINT_MAX, false));
    const struct census census = census_take(image, 0);
    memdev_free(image);
    return census;
}

/* Whenever it strikes, a fault costs no more than it would have if it had been there all along. */
static void sweep_faults(struct memdev *original, bool stays_unreadable)
{
    unsigned refusals = 0;
    for (unsigned reads = 0;; reads++) {
        struct memdev *image = memdev_copy(original);
        refusals += rescue_with_fault(image, reads, stays_unreadable) != 0;
        const uint64_t offset = fault.offset;
        struct census got = census_after_repair(image, UINT64_MAX),
                      best = census_after_repair(original, UINT64_MAX);
        if (stays_unreadable && !census_equal(&got, &best)) {
            census_free(&best);
            best = census_after_repair(original, offset);
        }
        cr_assert(census_equal(&got, &best), "read %u, at %ju", reads, (uintmax_t)offset);
        census_free(&got);
        census_free(&best);
        memdev_free(image);
        if (offset == UINT64_MAX)
            break;
        reads += reads / 40;
    }
    cr_assert_gt(refusals, 10);
}

Test(medium, a_fault_that_comes_during_a_repair_costs_no_sound_data)
{
    for (unsigned kind = 0; kind < 4; kind++) {
        disk = sample_build((struct sample_options){.files = 24, .max_keys = 5});
        const struct sample_part part =
            kind & 1 ? sample_find(disk, BLOCK_TABLE, 1) : sample_find(disk, BLOCK_EXTENTS, 1);
        memdev_flip(disk, part.addr * UNIT_BYTES + 100);
        sweep_faults(disk, kind & 2);
        memdev_free(disk);
    }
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
