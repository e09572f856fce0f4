/* Which snapshots a lost block or a wrong pointer is held against. */
#include "data/data.h"
#include "format/geometry.h"
#include "history/snapshot.h"
#include "repair/strays.h"
#include "tests/support/rig.h"

#include <criterion/criterion.h>

static void repair(struct memdev *disk)
{
    struct findings findings = findings_of_repair(disk);
    findings_free(&findings);
}

static bool is_marked(struct rig *rig, const char *name)
{
    struct snapshot_info info;
    MUST(snapshot_find(rig->volume, name, &info));
    return info.damaged;
}

/* Spoils a block while the volume is closed, and repairs the image. */
static void lose(struct rig *rig, uint64_t addr)
{
    MUST(volume_close(rig->volume));
    memdev_flip(rig->disk, addr * UNIT_BYTES + 100);
    repair(rig->disk);
    rig->volume = sample_open(rig->disk, STORE_WRITE);
}

Test(blame, a_lost_extent_node_marks_every_snapshot_that_has_it)
{
    struct rig rig = rig_start((struct volume_settings){.max_keys = 5});
    const inode_id file = rig_create(&rig, "file");
    rig_fragment(rig.volume, file, 12);
    MUST(snapshot_create(rig.volume, "older"));
    MUST(file_write(rig.volume, file, 22 * PAGE_BYTES, "new", 3, WRITE_NOW));
    MUST(snapshot_create(rig.volume, "newer"));
    MUST(namespace_unlink(rig.volume, ROOT_ID, "file"));
    MUST(volume_close(rig.volume));

    const sample_parts parts = sample_list(rig.disk);
    unsigned marked_in_both = 0;
    for (size_t i = 0; i < parts.count; i++) {
        if (parts.items[i].id.type != BLOCK_EXTENTS || parts.items[i].id.level > 0)
            continue;
        struct rig copy = {.disk = memdev_copy(rig.disk)};
        copy.volume = sample_open(copy.disk, STORE_WRITE);
        lose(&copy, parts.items[i].addr);
        marked_in_both += is_marked(&copy, "older") && is_marked(&copy, "newer");
        rig_end(&copy);
    }
    cr_assert_geq(marked_in_both, 2);
    free(parts.items);
    memdev_free(rig.disk);
}

Test(blame, a_reference_table_that_leads_astray_marks_no_snapshot)
{
    struct rig rig = rig_start((struct volume_settings){0});
    rig_write(&rig, "file", 1, 9000);
    MUST(snapshot_create(rig.volume, "first"));
    struct store *store = volume_store(rig.volume);
    const struct disk_ptr shared = store->roots.live.table.ptr;
    rig_create(&rig, "second");
    store->roots.references = shared;
    MUST(volume_sync(rig.volume));
    volume_abandon(rig.volume);

    repair(rig.disk);
    rig.volume = sample_open(rig.disk, STORE_WRITE);
    cr_assert(!is_marked(&rig, "first"));
    rig_end(&rig);
}

Test(blame, a_wrong_pointer_and_a_lost_map_cost_no_data)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const uint64_t size = rig_write(&rig, "large", 1, MIB);
    MUST(snapshot_create(rig.volume, "first"));
    struct store *store = volume_store(rig.volume);
    struct inode large;
    MUST(inode_read_live(rig.volume, ROOT_INODE + 1, &large));
    struct extent first;
    MUST(extent_from(store, &large, 0, &first));
    store->roots.live.table.ptr = large.disk.body.root;
    store->changed = true;
    MUST(store_commit(store));
    volume_abandon(rig.volume);
    for (unsigned side = 0; side < 2; side++)
        memdev_fill(rig.disk, map_home(0, 0, side) * UNIT_BYTES, PAGE_BYTES, 0);

    /* While the repair runs, the allocator must stay away from that data. */
    struct repair early = {.volume = sample_open(rig.disk, STORE_REPAIR)};
    early.store = volume_store(early.volume);
    MUST(check_survey(&early.survey, early.volume, &(struct check_options){0},
                      &(struct check_result){0}));
    MUST(strays_find(&early));
    cr_assert_eq(space_check_used(&early.store->space, get64(first.disk.addr), PAGE_UNITS), 0);
    survey_clear(&early.survey);
    ARRAY_FREE(&early.strays);
    unit_set_free(&early.dead);
    volume_abandon(early.volume);

    repair(rig.disk);
    rig.volume = sample_open(rig.disk, STORE_WRITE);
    rig_expect(&rig, "large", 1, size);
    rig_end(&rig);
}

Test(blame, deleting_what_a_damaged_snapshot_hides_is_no_new_damage)
{
    struct rig rig = rig_start((struct volume_settings){0});
    rig_write(&rig, "shared", 1, 9000);
    MUST(snapshot_create(rig.volume, "older"));
    rig_create(&rig, "second");
    MUST(snapshot_create(rig.volume, "newer"));
    const uint64_t leaf = ptr_addr(&volume_store(rig.volume)->roots.live.table.ptr);
    rig_create(&rig, "third");
    lose(&rig, leaf);
    cr_assert(is_marked(&rig, "newer") && !is_marked(&rig, "older"));
    MUST(namespace_unlink(rig.volume, ROOT_ID, "shared"));
    rig_reopen(&rig);
    MUST(snapshot_delete(rig.volume, "newer"));
    rig_end(&rig);
}
