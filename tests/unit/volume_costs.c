/* What compression, holes, overwrites and snapshots cost in space and in writes. */
#include "btree/visit.h"
#include "history/snapshot.h"
#include "inode/inode.h"
#include "space/deadlist.h"
#include "space/refcount.h"
#include "space/snaplist.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/workload.h"
#include "volume/volume.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <unistd.h>

#define FILE_BYTES (4 * CHUNK_BYTES + 12345)

static uint8_t bytes[FILE_BYTES];

static inode_id write_at_once(struct rig *rig, unsigned repeats)
{
    random_fill(1, repeats, bytes, sizeof bytes);
    inode_id file = rig_create(rig, "whole");
    MUST(file_write(rig->volume, file, 0, bytes, sizeof bytes, WRITE_NOW));
    rig_reopen(rig);
    return file;
}

static void appends_end_as_small(size_t piece, int (*between)(struct volume *), unsigned every)
{
    struct rig rig = rig_start((struct volume_settings){.zstd_level = DEFAULT_ZSTD_LEVEL});
    const inode_id whole = write_at_once(&rig, 8);
    const inode_id logs[] = {rig_create(&rig, "one"), rig_create(&rig, "two")};
    for (size_t at = 0; at < sizeof bytes; at += piece) {
        for (size_t i = 0; i < COUNT_OF(logs); i++)
            MUST(file_write(rig.volume, logs[i], at, bytes + at, min_u64(piece, sizeof bytes - at),
                            WRITE_NOW));
        if (between && at / piece % every == 0)
            MUST(between(rig.volume));
    }
    rig_reopen(&rig);
    cr_assert_lt(held_bytes(rig.volume, whole), sizeof bytes / 3);
    for (size_t i = 0; i < COUNT_OF(logs); i++)
        cr_assert_leq(held_bytes(rig.volume, logs[i]), held_bytes(rig.volume, whole) * 102 / 100);
    rig_end(&rig);
}

Test(compression, small_appends_end_as_small_as_one_write)
{
    appends_end_as_small(100, NULL, 0);
    appends_end_as_small(PAGE_BYTES, NULL, 0);
    appends_end_as_small(777, volume_sync, 1);
    appends_end_as_small(777, volume_settle, 20);
}

Test(compression, data_that_does_not_shrink_is_stored_raw)
{
    struct rig rig = rig_start((struct volume_settings){.zstd_level = DEFAULT_ZSTD_LEVEL});
    const uint64_t written = rig.disk->written_bytes;
    write_at_once(&rig, 1);
    struct volume_info info;
    volume_info(rig.volume, &info);
    cr_assert_eq(info.stored_bytes, round_up(sizeof bytes, UNIT_BYTES));
    cr_assert_lt(rig.disk->written_bytes - written, sizeof bytes + 64 * KIB);
    rig_end(&rig);
}

Test(file, space_reserved_for_an_expected_write_serves_it_or_goes_back)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id file = write_at_once(&rig, 1);
    MUST(file_write(rig.volume, file, MIB, bytes, 4 * CHUNK_BYTES, WRITE_NOW));
    file_expect_write(rig.volume, 4 * MIB);
    const uint64_t reserved = rig.disk->backed_bytes;
    for (uint64_t at = 2 * MIB; at < 4 * MIB; at += CHUNK_BYTES)
        MUST(file_write(rig.volume, file, at, bytes, CHUNK_BYTES, WRITE_NOW));
    cr_assert_eq(rig.disk->backed_bytes, reserved);
    MUST(volume_settle(rig.volume));
    cr_assert_lt(rig.disk->backed_bytes, reserved - MIB);
    rig_end(&rig);
}

Test(file, expecting_a_write_reserves_nothing_under_data_that_is_there)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id file = rig_create(&rig, "file");
    for (uint64_t at = 0; at < 4 * MIB; at += CHUNK_BYTES)
        MUST(file_write(rig.volume, file, at, bytes, CHUNK_BYTES, WRITE_NOW));
    MUST(file_allocate(rig.volume, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, MIB,
                       2 * CHUNK_BYTES));
    rig_reopen(&rig);
    MUST(file_write(rig.volume, file, MIB, bytes, CHUNK_BYTES, WRITE_NOW));
    /* As in a sparse copy, the host backs none of the file's last MiB. */
    struct device *device = &rig.disk->device;
    MUST(device->ops->discard(device, 3 * MIB, MIB));
    const uint64_t reserved = rig.disk->backed_bytes;
    file_expect_write(rig.volume, 4 * MIB);
    cr_assert_leq(rig.disk->backed_bytes, reserved + 2 * CHUNK_BYTES);
    volume_abandon(rig.volume);
    memdev_free(rig.disk);
}

Test(file, overwriting_a_page_writes_only_that_page)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id file = write_at_once(&rig, 1);
    const uint64_t written = rig.disk->written_bytes;
    MUST(file_write(rig.volume, file, 40 * PAGE_BYTES, bytes, PAGE_BYTES, WRITE_NOW));
    cr_assert_eq(rig.disk->written_bytes - written, PAGE_BYTES);
    rig_end(&rig);
}

Test(file, holes_take_no_space_up_to_the_largest_size)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id file = write_at_once(&rig, 1);
    cr_assert_eq(file_write(rig.volume, file, MAX_FILE_BYTES - 1, "xy", 2, WRITE_NOW), -EFBIG);
    MUST(file_write(rig.volume, file, MAX_FILE_BYTES - 1, "x", 1, WRITE_NOW));
    MUST(file_allocate(rig.volume, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, PAGE_BYTES,
                       GIB));
    rig_reopen(&rig);
    cr_assert_eq(held_bytes(rig.volume, file), 3 * PAGE_BYTES); /* two of data, and a node */
    uint64_t at;
    cr_assert(file_seek(rig.volume, file, 0, SEEK_HOLE, &at) == 0 && at == PAGE_BYTES);
    cr_assert(file_seek(rig.volume, file, at, SEEK_DATA, &at) == 0 &&
              at == MAX_FILE_BYTES - PAGE_BYTES);
    rig_end(&rig);
}

Test(file, an_unlinked_file_that_was_open_at_a_kill_is_freed_by_the_next_mount)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const uint64_t empty = used_bytes(rig.volume);
    volume_pin(rig.volume, write_at_once(&rig, 1));
    MUST(namespace_unlink(rig.volume, ROOT_ID, "whole"));
    MUST(volume_sync(rig.volume));
    cr_assert_gt(used_bytes(rig.volume), sizeof bytes);
    volume_abandon(rig.volume);
    rig.volume = sample_open(rig.disk, STORE_WRITE);
    cr_assert_eq(used_bytes(rig.volume), empty);
    rig_end(&rig);
}

Test(snapshot, creating_one_writes_under_64_kib_however_many_files_and_snapshots_there_are)
{
    struct rig rig = rig_start((struct volume_settings){0});
    uint64_t most = 0;
    for (unsigned i = 0; i < 1000; i++) {
        for (unsigned j = 0; j < (i == 10 ? 20000 : 0); j++)
            rig_create(&rig, numbered(j).text);
        MUST(volume_sync(rig.volume));
        const uint64_t written = rig.disk->written_bytes;
        MUST(snapshot_create(rig.volume, numbered(i).text));
        most = max_u64(most, rig.disk->written_bytes - written);
    }
    cr_log_info("at most %ju bytes", (uintmax_t)most);
    cr_assert_lt(most, 64 * KIB);
    for (unsigned i = 0; i < 1000; i++)
        MUST(snapshot_delete(rig.volume, numbered(i * 7 % 1000).text));
    rig_end(&rig);
}

static int count_node(void *context, const struct visited *at)
{
    *(uint64_t *)context += PAGE_BYTES;
    return at->error;
}

/* All but the list of snapshots and the dead list. */
static uint64_t tree_bytes(struct volume *volume)
{
    struct store *store = volume_store(volume);
    const struct btree lists[] = {snaplist_tree(store, 0), snaplist_tree(store, 1),
                                  deadlist_tree(store), refcount_tree(store)};
    uint64_t bookkeeping = 0;
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        MUST(btree_visit(&lists[i],
                         &(struct tree_visitor){.node = count_node, .context = &bookkeeping}));
    return used_bytes(volume) - bookkeeping;
}

static void expect_exact_listing(unsigned zstd_level)
{
    const struct mix mix = {.names = 40,
                            .contents = 50,
                            .attributes = 8,
                            .commits = 2,
                            .shares = 15,
                            .imports = 3,
                            .inodes = 40,
                            .write_bytes = 50000};
    struct memdev *disk = memdev_new();
    struct workload *work = workload_start(
        &disk->device, &(struct workload_options){.mix = mix, .settings.zstd_level = zstd_level});
    uint64_t random = 1, total = 0;
    for (unsigned turn = 0; turn < 60; turn++) {
        workload_run(work, 30);
        struct step step = {.kind = STEP_SNAPSHOT};
        snprintf(step.name, sizeof step.name, "%u", turn);
        MUST(workload_step(work, step));
        if (turn < 5)
            continue;
        workload_run(work, 5);
        step.kind = STEP_DELETE_SNAPSHOT;
        memcpy(step.name, work->model.snapshots.items[random_below(&random, 6)].name,
               sizeof step.name);
        struct snapshot_info info;
        MUST(snapshot_find(work->volume, step.name, &info));
        MUST(snapshot_measure(work->volume, &info));
        const uint64_t before = tree_bytes(work->volume);
        MUST(workload_step(work, step));
        cr_assert_eq(before - tree_bytes(work->volume), info.unique_bytes);
        total += info.unique_bytes;
    }
    cr_assert_gt(total, 0);
    workload_compare(work);
    workload_end(work);
    memdev_free(disk);
}

Test(snapshot, deleting_one_frees_exactly_the_space_listed_for_it)
{
    expect_exact_listing(0);
    expect_exact_listing(1);
}

Test(snapshot, its_files_cannot_be_changed_and_go_stale_with_it)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id live = write_at_once(&rig, 1);
    MUST(snapshot_create(rig.volume, "old"));
    const inode_id file = inode_id_in(1, (uint32_t)live);
    cr_assert_eq(file_write(rig.volume, file, 0, "x", 1, WRITE_NOW), -EROFS);
    cr_assert_eq(namespace_unlink(rig.volume, inode_id_in(1, ROOT_INODE), "whole"), -EROFS);
    volume_pin(rig.volume, file);
    MUST(snapshot_delete(rig.volume, "old"));
    MUST(snapshot_create(rig.volume, "old"));
    size_t done;
    cr_assert_eq(file_read(rig.volume, file, 0, bytes, 1, &done), -ESTALE);
    rig_end(&rig);
}
