/* Images that have lost their start or their end. */
#include "format/geometry.h"
#include "history/snapshot.h"
#include "repair/rescue.h"
#include "store/spare.h"
#include "tests/support/census.h"
#include "tests/support/judge.h"
#include "tests/support/rig.h"
#include "tests/support/streams.h"
#include "volume/upgrade.h"

#include <criterion/criterion.h>

#define HEAD_BYTES (HEAD_UNITS * UNIT_BYTES)

static struct error error;

static int rescue(struct device *device)
{
    struct check_result result;
    return rescue_device(device, 4 * MIB, &(struct check_options){0}, &result, &error);
}

static void assert_survives_losing(struct memdev *original, uint64_t bytes, uint8_t filler)
{
    struct memdev *disk = memdev_copy(original);
    struct census before = census_take(disk, 0);
    memdev_fill(disk, 0, bytes, filler);
    cr_assert_eq(rescue(&disk->device), 0, "%s", error.text);
    cr_assert(checks_clean(disk));
    struct census after = census_take(disk, 0);
    cr_assert(census_equal(&before, &after));
    census_free(&before);
    census_free(&after);
    memdev_free(disk);
}

static void format(struct memdev *disk, struct volume_settings settings, const char *file)
{
    struct rig rig = {.disk = disk};
    MUST(volume_format(&disk->device, &settings, 4 * MIB, &rig.volume));
    rig_write(&rig, file, 1, 300 * KIB);
    MUST(volume_close(rig.volume));
}

static struct memdev *block_device(uint64_t bytes)
{
    struct memdev *disk = memdev_new();
    memdev_resize(disk, bytes);
    disk->device.fixed = true;
    return disk;
}

Test(spare, brings_back_everything_after_any_commit)
{
    const struct mix mix = {
        .names = 40, .contents = 50, .snapshots = 3, .inodes = 20, .write_bytes = CHUNK_BYTES};
    for (unsigned kind = 0; kind < 4; kind++) {
        struct memdev *disk = kind & 1 ? block_device(40 * MIB) : memdev_new();
        format(disk, (struct volume_settings){.cap_bytes = kind & 2 ? 2 * MIB : 0}, "file");
        struct workload *work = workload_start(
            &disk->device, &(struct workload_options){
                               .seed = kind, mix, .tolerated = -ENOSPC, .keep_history = true});
        for (unsigned round = 0; round < 6; round++) {
            workload_run(work, 30);
            MUST(workload_step(work, (struct step){.kind = round % 2 ? STEP_SYNC : STEP_REOPEN}));
            struct memdev *copy = memdev_copy(disk);
            memdev_fill(copy, 0, HEAD_BYTES, round < 3 ? 0 : 0x5a);
            cr_assert_eq(rescue(&copy->device), 0, "%s", error.text);
            cr_assert_null(judge_image(work, copy, work->durable, work->durable));
            memdev_free(copy);
        }
        workload_end(work);
        memdev_free(disk);
    }
}

Test(spare, ends_a_closed_image_and_is_named_by_whoever_misses_the_start)
{
    struct memdev *disk = sample_build((struct sample_options){.files = 30, .snapshots = true});
    cr_assert_eq(spare_find(&disk->device, &(struct disk_super){0}) * UNIT_BYTES,
                 disk->device.length - PAGE_BYTES);
    memdev_fill(disk, 0, HEAD_BYTES, 0);
    struct volume *volume;
    cr_assert_neq(volume_open(&disk->device, STORE_READ, MIB, &volume, &error), 0);
    cr_assert(strstr(error.text, "start is destroyed") && strstr(error.text, "btreefsck --repair"));
    memdev_free(disk);
}

Test(spare, keeps_the_last_commit_when_only_an_older_superblock_is_left)
{
    struct rig rig = rig_start((struct volume_settings){0});
    for (unsigned i = 0; i < 2; i++) {
        rig_write(&rig, numbered(i).text, i, 5000);
        MUST(volume_sync(rig.volume));
        assert_survives_losing(rig.disk, super_offset(SUPER_COPIES - 1), 0);
    }
    rig_end(&rig);
}

static enum {
    SUPERS_ARRIVE,
    SUPERS_DROPPED,
    POWER_CUT
} supers;

static int cut_after_dropping_supers(void *device, const struct call *call)
{
    const bool is_super = call->offset == super_offset(0) || call->offset == super_offset(1) ||
                          call->offset == super_offset(2) || call->offset == super_offset(3);
    if (supers != SUPERS_ARRIVE && call->kind == CALL_WRITE && is_super) {
        supers = POWER_CUT;
        return 0;
    }
    return supers == POWER_CUT && call->kind == CALL_FLUSH ? -EIO : call_forward(device, call);
}

Test(spare, of_a_commit_that_never_took_effect_is_not_taken_later)
{
    for (unsigned upgrade = 0; upgrade < 2; upgrade++) {
        struct tap tap;
        struct memdev *disk = memdev_new();
        struct volume *volume;
        format(disk, (struct volume_settings){.format = upgrade ? 1 : 2}, "kept");
        const uint64_t digest = image_digest(disk);

        /* Of the next commit, all but the four superblocks arrives. */
        supers = SUPERS_ARRIVE;
        tap_init(&tap, &disk->device, cut_after_dropping_supers, &disk->device);
        MUST(volume_open(&tap.device, STORE_WRITE, 4 * MIB, &volume, &error));
        const uint64_t next = get64(volume_store(volume)->super.sequence) + 1;
        if (!upgrade)
            rig_write(&(struct rig){.disk = disk, .volume = volume}, "lost", 2, 10);
        supers = SUPERS_DROPPED;
        cr_assert_neq(upgrade ? upgrade_volume(volume, &error) : volume_sync(volume), 0);
        volume_abandon(volume);
        struct disk_super spare;
        cr_assert(spare_find(&disk->device, &spare) && get64(spare.sequence) == next);

        /* The next writer may reuse its blocks, and be cut off amid its own superblocks. */
        MUST(volume_open(&disk->device, STORE_WRITE, 4 * MIB, &volume, &error));
        volume_abandon(volume);
        for (unsigned i = 0; i < SUPER_COPIES; i++)
            if (super_copies(next) & 1U << i)
                memdev_fill(disk, super_offset(i), PAGE_BYTES, 0x5a);
        cr_assert_eq(image_digest(disk), digest);
        memdev_free(disk);
    }
}

Test(spare, comes_with_an_upgrade_even_of_a_full_image)
{
    struct rig rig = rig_start((struct volume_settings){.format = 1, .cap_bytes = 2 * MIB});
    MUST(snapshot_create(rig.volume, "empty"));
    cr_assert_lt(rig_write(&rig, "large", 1, 2 * MIB), 2 * MIB);
    cr_assert_eq(upgrade_volume(rig.volume, &error), 0, "%s", error.text);
    rig_reopen(&rig);
    cr_assert_leq(rig.disk->device.length, 2 * MIB);
    struct memdev *disk = memdev_copy(rig.disk);
    memdev_fill(disk, 0, group_fixed_units(0) * UNIT_BYTES, 0);
    cr_assert(rescue(&disk->device) == 0 && checks_clean(disk));
    memdev_free(disk);
    cr_assert_eq(namespace_unlink(rig.volume, ROOT_ID, "large"), 0);
    cr_assert_eq(snapshot_delete(rig.volume, "empty"), 0);
    rig_end(&rig);
}

static void copy_over(struct memdev *disk, struct memdev *source, uint64_t from, uint64_t to)
{
    uint8_t page[PAGE_BYTES];
    for (uint64_t at = 0; from + at < source->device.length; at += sizeof page) {
        memdev_peek(source, from + at, page, sizeof page);
        memdev_poke(disk, to + at, page, sizeof page);
    }
}

Test(spare, of_an_image_that_the_device_held_before_is_not_taken)
{
    for (unsigned version = 1; version <= 2; version++) {
        struct memdev *disk = block_device(16 * MIB), *later = memdev_new();
        format(disk, (struct volume_settings){.hash_key = {1}}, "former");
        format(later, (struct volume_settings){.hash_key = {2}, .format = version}, "later");
        copy_over(disk, later, 0, 0);
        if (version == 2) {
            assert_survives_losing(disk, HEAD_BYTES, 0);
        } else {
            memdev_fill(later, 0, group_fixed_units(0) * UNIT_BYTES, 0);
            copy_over(disk, later, 0, 0);
            cr_assert_neq(rescue(&disk->device), 0);
        }
        memdev_free(later);
        memdev_free(disk);
    }
}

Test(spare, of_an_image_that_lies_within_is_not_taken)
{
    struct memdev *disk = memdev_new(), *inner = memdev_new();
    format(inner, (struct volume_settings){0}, "inner");
    copy_over(disk, inner, 0, MIB);
    cr_assert_eq(rescue(&disk->device), -EINVAL);
    cr_assert_str_eq(error.text, "not a btreefs image");
    memdev_free(inner);
    memdev_free(disk);
}

static void copy_start(struct memdev *disk, struct memdev *source, uint64_t bytes)
{
    uint8_t page[PAGE_BYTES];
    for (uint64_t at = 0; at < bytes; at += sizeof page) {
        memdev_peek(source, at, page, sizeof page);
        memdev_poke(disk, at, page, sizeof page);
    }
}

static void add_commits(struct memdev *disk, unsigned count, uint64_t bytes_each)
{
    struct rig rig = {.disk = disk, .volume = sample_open(disk, STORE_WRITE)};
    for (unsigned i = 0; i < count; i++) {
        rig_write(&rig, numbered(i).text, i, bytes_each);
        MUST(volume_sync(rig.volume));
    }
    MUST(volume_close(rig.volume));
}

Test(spare, outweighs_the_start_of_another_image)
{
    struct memdev *other = memdev_new();
    format(other, (struct volume_settings){.hash_key = {2}}, "other");
    add_commits(other, 9, 100 * KIB);
    const uint64_t sizes[] = {2 * PAGE_BYTES, HEAD_BYTES, 256 * KIB, other->device.length};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct memdev *disk = memdev_new();
        format(disk, (struct volume_settings){.hash_key = {1}}, "own");
        add_commits(disk, 2, MIB);
        const uint64_t digest = image_digest(disk), length = disk->device.length;
        copy_start(disk, other, sizes[i]);
        const int err = rescue(&disk->device);
        if (sizes[i] <= HEAD_BYTES)
            cr_assert(!err && checks_clean(disk) && image_digest(disk) == digest, "%s", error.text);
        else
            cr_assert(err && strstr(error.text, "two images") && disk->device.length == length,
                      "%d %s", err, error.text);
        memdev_free(disk);
    }
    memdev_free(other);
}

static uint64_t advised_length(void)
{
    const char *advice = strstr(error.text, "truncate -s ");
    cr_assert(advice, "%s", error.text);
    return strtoull(advice + strlen("truncate -s "), NULL, 10);
}

Test(spare, lets_the_user_choose_when_a_backup_was_written_over_the_image)
{
    struct memdev *disk = memdev_new();
    struct volume *volume;
    format(disk, (struct volume_settings){0}, "old");
    struct memdev *backup = memdev_copy(disk);
    add_commits(disk, 2, MIB);
    copy_start(disk, backup, backup->device.length);

    struct findings findings = findings_of_check(disk);
    cr_assert(findings_find(&findings, FOUND_START_DISPUTED, 0));
    findings_free(&findings);
    cr_assert_neq(volume_open(&disk->device, STORE_WRITE, MIB, &volume, &error), 0);
    cr_assert_neq(rescue(&disk->device), 0);
    memdev_resize(disk, advised_length());
    cr_assert(checks_clean(disk) && image_digest(disk) == image_digest(backup));
    memdev_free(backup);
    memdev_free(disk);
}

Test(spare, that_the_image_has_outgrown_is_taken_only_on_request)
{
    struct memdev *disk = memdev_new();
    uint8_t spare[PAGE_BYTES];
    format(disk, (struct volume_settings){0}, "old");
    const uint64_t old_length = disk->device.length;
    memdev_peek(disk, old_length - sizeof spare, spare, sizeof spare);
    add_commits(disk, 1, 4 * MIB);
    memdev_poke(disk, old_length - sizeof spare, spare, sizeof spare);
    memdev_fill(disk, 0, HEAD_BYTES, 0);
    const uint64_t length = disk->device.length - PAGE_BYTES;
    memdev_resize(disk, length);

    cr_assert(rescue(&disk->device) != 0 && disk->device.length == length);
    cr_assert_eq(advised_length(), old_length);
    memdev_resize(disk, old_length);
    cr_assert(rescue(&disk->device) == 0 && checks_clean(disk));
    memdev_free(disk);
}

static unsigned calls_left;

static int fail_when_due(void *device, const struct call *call)
{
    const bool stores = call->kind == CALL_WRITE || call->kind == CALL_RESERVE;
    return stores && calls_left-- == 0 ? -EIO : call_forward(device, call);
}

Test(truncated, keeps_its_length_unless_the_repair_commits)
{
    struct memdev *original = sample_build((struct sample_options){.files = 30, .snapshots = true});
    const sample_parts parts = sample_list(original);
    const uint64_t length = parts.items[parts.count - 5].addr * UNIT_BYTES + 100;
    memdev_resize(original, length);
    unsigned failures = 0;
    for (bool repaired = false; !repaired; failures++) {
        struct memdev *disk = memdev_copy(original);
        struct tap tap;
        struct volume *volume;
        tap_init(&tap, &disk->device, fail_when_due, &disk->device);
        calls_left = failures;
        repaired = rescue(&tap.device) == 0;
        if (volume_open(&disk->device, STORE_READ, MIB, &volume, &error) == 0) {
            volume_abandon(volume);
            cr_assert(checks_clean(disk));
        } else {
            cr_assert(!repaired && disk->device.length == length);
        }
        memdev_free(disk);
    }
    cr_assert_gt(failures, 5);
    free(parts.items);
    memdev_free(original);
}
