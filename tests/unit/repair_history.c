/* Which snapshots a lost block is held against. */
#include "history/snapshot.h"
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
