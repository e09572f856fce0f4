/* Destroys each block of an image in turn, repairs it, and counts what survives. */
#include "format/node.h"
#include "history/snapshot.h"
#include "repair/repair.h"
#include "tests/support/census.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "tests/support/tap.h"
#include "volume/volume.h"

#include <criterion/criterion.h>
#include <limits.h>

struct losses {
    size_t gone, moved, altered; /* inodes */
};

static void assert_nothing_misread(struct memdev *disk, uint32_t snapshot,
                                   const struct census *truth)
{
    struct census seen = census_take(disk, snapshot);
    for (size_t i = 0; i < seen.inodes.count; i++) {
        const struct census_item *item = census_item(&seen, i);
        if (item && item->bytes)
            cr_assert(census_same_contents(item, census_item(truth, i)), "%s was misread",
                      item->path);
    }
    census_free(&seen);
}

static bool is_reported(const struct findings *findings, enum finding_kind kind, uint32_t inode,
                        uint64_t offset)
{
    for (size_t i = 0; i < findings->all.count; i++) {
        const struct finding *finding = &findings->all.items[i];
        if (finding->kind == kind && finding->inode == inode &&
            offset - finding->offset < finding->length)
            return true;
    }
    return false;
}

/* Every byte is what it was, or is reported as a zero or as older. What the older ones are is the
 * subject of repair_model.c. */
static void assert_loss_reported(const struct findings *findings, uint32_t inode,
                                 const struct census_item *before, const struct census_item *after)
{
    if (findings_find(findings, FIXED_OLDER_INODE, inode))
        return;
    const bool revived = findings_find(findings, FIXED_INODE, inode) != NULL;
    cr_assert(revived || after->stat.st_size == before->stat.st_size);
    for (size_t at = 0; at < min_u64((uint64_t)after->stat.st_size, (uint64_t)before->stat.st_size);
         at++)
        if (after->bytes[at] != before->bytes[at] &&
            !is_reported(findings, FIXED_OLDER_DATA, inode, at) &&
            (after->bytes[at] || !is_reported(findings, FIXED_DATA_LOST, inode, at)))
            cr_assert_fail("%s changed at %zu without a word", before->path, at);
}

static struct losses count_losses(struct memdev *disk, const struct census *truth,
                                  const struct findings *findings)
{
    struct losses losses = {0};
    struct census now = census_take(disk, 0);
    cr_assert_eq(now.errors, 0);
    for (uint32_t i = 0; i < truth->inodes.count; i++) {
        const struct census_item *before = census_item(truth, i), *after = census_item(&now, i);
        if (!before)
            continue;
        if (!after || strcmp(after->path, "/lost+found") == 0) {
            cr_assert(findings_find(findings, FIXED_ENTRY_REMOVED, i), "%s went without a word",
                      before->path);
            losses.gone++;
            continue;
        }
        losses.moved += findings_find(findings, FIXED_ADOPTED, i) != NULL;
        cr_assert(strcmp(before->path, after->path) == 0 ||
                  strncmp(after->path, "/lost+found/#", 13) == 0 || before->stat.st_nlink > 1);
        if (!census_same_contents(before, after))
            assert_loss_reported(findings, i, before, after);
        if (after->xattr_bytes != before->xattr_bytes)
            cr_assert(findings_find(findings, FIXED_XATTRS_LOST, i) ||
                      findings_find(findings, FIXED_INODE, i));
        losses.altered +=
            !census_same_contents(before, after) || after->xattr_bytes != before->xattr_bytes;
    }
    census_free(&now);
    return losses;
}

/* One block may cost only what it held itself. */
static void assert_within_bounds(struct sample_part part, unsigned entries, bool shared,
                                 struct losses losses)
{
    struct losses most = {0};
    if (part.id.type == BLOCK_TABLE && part.id.level == 0)
        most = (struct losses){.gone = TABLE_SLOTS, .altered = TABLE_SLOTS};
    if (part.id.type == BLOCK_DIRECTORY)
        most.moved = entries;
    if (part.id.type == BLOCK_EXTENTS || part.id.type == BLOCK_XATTRS)
        most.altered = 1;
    if (part.id.type == 0) /* a symlink goes whole, and a file may have a copy */
        most = (struct losses){.gone = 1, .altered = 1 + shared};
    cr_assert(losses.gone <= most.gone && losses.moved <= most.moved &&
                  losses.altered <= most.altered,
              "a block of type %d, level %u cost %zu inodes, moved %zu and altered %zu",
              part.id.type, part.id.level, losses.gone, losses.moved, losses.altered);
}

/* The rebuilt dead list must free exactly what the snapshots held. */
static void assert_snapshots_can_go(struct memdev *disk)
{
    struct snapshot_info info;
    for (bool more = true; more;) {
        struct volume *volume = sample_open(disk, STORE_WRITE);
        more = snapshot_next(volume, 0, &info) == 0;
        if (more)
            cr_assert_eq(snapshot_delete(volume, info.name), 0);
        cr_assert_eq(volume_close(volume), 0);
        cr_assert(checks_clean(disk));
    }
}

static void destroy_and_repair(struct memdev *original, struct sample_part part,
                               const struct census *truth, struct sample_options options)
{
    const uint32_t snapshots = options.snapshots ? 2 : 0;
    struct memdev *disk = memdev_copy(original);
    struct disk_block block;
    memdev_peek(disk, part.addr * UNIT_BYTES, &block.header, sizeof block.header);
    memdev_fill(disk, part.addr * UNIT_BYTES, min_u64(part.units, PAGE_UNITS) * UNIT_BYTES, 0);
    assert_nothing_misread(disk, 0, &truth[0]);

    struct findings findings = findings_of_repair(disk);
    cr_assert_gt(findings.result.problems, 0, "a destroyed block of type %d went unnoticed",
                 part.id.type);
    cr_assert(checks_clean(disk), "a block of type %d, level %u was not repaired", part.id.type,
              part.id.level);
    assert_within_bounds(part, node_count(&block), options.packed,
                         count_losses(disk, &truth[0], &findings));
    for (uint32_t id = 1; id <= snapshots; id++)
        assert_nothing_misread(disk, id, &truth[id]);
    if (snapshots)
        assert_snapshots_can_go(disk);
    findings_free(&findings);
    memdev_free(disk);
}

static void destroy_each(struct sample_options options, unsigned kinds_expected)
{
    struct memdev *disk = sample_build(options);
    const uint32_t snapshots = options.snapshots ? 2 : 0;
    struct census truth[3];
    for (uint32_t id = 0; id <= snapshots; id++)
        truth[id] = census_take(disk, id);
    cr_assert(checks_clean(disk));

    sample_parts parts = sample_list(disk);
    unsigned kinds = 0;
    for (size_t i = 0; i < parts.count; i++) {
        destroy_and_repair(disk, parts.items[i], truth, options);
        kinds |= 1U << parts.items[i].id.type;
    }
    cr_assert_eq(__builtin_popcount(kinds), (int)kinds_expected);
    ARRAY_FREE(&parts);
    for (uint32_t id = 0; id <= snapshots; id++)
        census_free(&truth[id]);
    memdev_free(disk);
}

Test(repair, any_block_costs_only_what_it_held)
{
    destroy_each((struct sample_options){.files = 220}, 6);
}

Test(repair, any_block_of_deep_trees_costs_only_what_it_held)
{
    destroy_each((struct sample_options){.files = 40, .max_keys = 3, .hash_bits = 3}, 6);
}

Test(repair, any_block_of_a_compressed_image_with_snapshots_costs_only_what_it_held)
{
    destroy_each(
        (struct sample_options){.files = 40, .max_keys = 5, .zstd_level = 1, .snapshots = true}, 9);
}

Test(repair, any_block_of_a_packed_image_costs_only_what_it_held)
{
    destroy_each(
        (struct sample_options){.files = 40, .max_keys = 4, .zstd_level = 1, .packed = true}, 7);
}

Test(repair, survives_losing_the_free_map_and_the_table_index_together)
{
    struct memdev *disk = sample_build((struct sample_options){.files = 100, .snapshots = true});
    struct census before = census_take(disk, 0);
    struct volume *volume = sample_open(disk, STORE_READ);
    uint64_t index = get64(volume_store(volume)->roots.live.table.ptr.addr);
    volume_abandon(volume);
    memdev_fill(disk, sample_find(disk, BLOCK_MAP, 0).addr * UNIT_BYTES, PAGE_BYTES, 0xff);
    memdev_fill(disk, index * UNIT_BYTES, PAGE_BYTES, 0xff);

    struct findings findings = findings_of_repair(disk);
    cr_assert(findings_find(&findings, FIXED_UNCERTAIN, 0));
    cr_assert(checks_clean(disk));
    struct census after = census_take(disk, 0);
    cr_assert(census_equal(&before, &after));
    census_free(&before);
    census_free(&after);
    findings_free(&findings);
    memdev_free(disk);
}

static unsigned writes_left;

static int write_until_cut(void *device, const struct call *call)
{
    if (call->kind == CALL_WRITE && writes_left == 0)
        return -EIO;
    writes_left -= call->kind == CALL_WRITE;
    return call_forward(device, call);
}

Test(repair, when_interrupted_leaves_the_image_no_worse)
{
    struct memdev *damaged =
        sample_build((struct sample_options){.files = 60, .max_keys = 4, .snapshots = true});
    uint64_t places[] = {sample_find(damaged, BLOCK_DIRECTORY, 1).addr,
                         sample_find(damaged, BLOCK_TABLE, 1).addr,
                         sample_find(damaged, BLOCK_EXTENTS, 1).addr};
    for (size_t i = 0; i < COUNT_OF(places); i++)
        memdev_flip(damaged, places[i] * UNIT_BYTES + 100);
    struct memdev *whole = memdev_copy(damaged);
    struct findings expected = findings_of_repair(whole);
    struct census best = census_take(whole, 0);

    unsigned cuts = 0;
    for (int err = -EIO; err; cuts++) {
        struct memdev *disk = memdev_copy(damaged);
        struct tap tap;
        struct volume *volume;
        tap_init(&tap, &disk->device, write_until_cut, &disk->device);
        writes_left = UINT_MAX; /* opening writes too */
        MUST(volume_open(&tap.device, STORE_REPAIR, 4 * MIB, &volume, &(struct error){""}));
        writes_left = cuts;
        err = repair_volume(volume, &(struct check_options){0}, &(struct check_result){0});
        volume_abandon(volume);

        struct findings again = findings_of_repair(disk);
        cr_assert(again.result.problems == expected.result.problems || again.result.problems == 0);
        struct census after = census_take(disk, 0);
        cr_assert(census_equal(&best, &after) && checks_clean(disk), "cut after %u writes", cuts);
        census_free(&after);
        findings_free(&again);
        memdev_free(disk);
    }
    cr_assert_gt(cuts, 5);
    census_free(&best);
    findings_free(&expected);
    memdev_free(whole);
    memdev_free(damaged);
}
