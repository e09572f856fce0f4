/* The list of snapshots is stored twice. */
#include "history/snapshot.h"
#include "tests/support/rig.h"

#include <criterion/criterion.h>

#define SNAPSHOTS 12U

static void assert_all_there(struct memdev *disk)
{
    struct rig rig = {disk, sample_open(disk, STORE_READ)};
    struct snapshot_info info = {0};
    uint64_t count;
    cr_assert(snapshot_count(rig.volume, &count) == 0 && count == SNAPSHOTS);
    for (unsigned i = 0; i < SNAPSHOTS; i++) {
        cr_assert_eq(snapshot_next(rig.volume, info.id, &info), 0);
        cr_assert(!info.damaged && strcmp(info.name, numbered(i).text) == 0);
        cr_assert_eq(snapshot_measure(rig.volume, &info), 0);
        cr_assert_eq(snapshot_select(rig.volume, info.name, &(struct error){""}), 0);
        rig_expect(&rig, numbered(i).text, i, 1000);
    }
    volume_abandon(rig.volume);
}

Test(snapshot_list, loses_nothing_with_any_one_block)
{
    struct rig rig = rig_start((struct volume_settings){.max_keys = 3});
    for (unsigned i = 0; i < SNAPSHOTS; i++) {
        rig_write(&rig, numbered(i).text, i, 1000);
        MUST(snapshot_create(rig.volume, numbered(i).text));
        MUST(namespace_unlink(rig.volume, ROOT_ID, numbered(i).text));
    }
    rig_reopen(&rig);
    sample_parts parts = sample_list(rig.disk);
    unsigned destroyed[2] = {0};
    for (size_t i = 0; i < parts.count; i++) {
        if (parts.items[i].id.type != BLOCK_SNAPSHOTS)
            continue;
        struct memdev *disk = memdev_copy(rig.disk);
        memdev_fill(disk, parts.items[i].addr * UNIT_BYTES, PAGE_BYTES, 0xa5);
        destroyed[parts.items[i].id.owner]++;
        assert_all_there(disk);
        struct findings findings = findings_of_repair(disk);
        cr_assert(findings.all.count == 1 && findings_find(&findings, FOUND_SNAPSHOT_COPY, 0));
        cr_assert(checks_clean(disk));
        assert_all_there(disk);
        findings_free(&findings);
        memdev_free(disk);
    }
    cr_assert(destroyed[0] > 4 && destroyed[1] > 4);
    ARRAY_FREE(&parts);
    rig_end(&rig);
}
