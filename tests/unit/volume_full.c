/* Running out of space, at the image's cap and on a host that fills up beneath a growing image. */
#include "format/geometry.h"
#include "history/snapshot.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/tap.h"
#include "volume/volume.h"

#include <criterion/criterion.h>
#include <fcntl.h>

#define ROOM (8 * MIB)

enum limit {
    AT_CAP,
    ON_FULL_HOST,
    ON_GREEDY_HOST, /* where others take at once whatever the image gives back */
    ON_BLOCK_DEVICE,
};

struct trial {
    struct rig rig;
    enum limit limit;
    uint64_t empty_bytes;
    unsigned files;
    size_t file_bytes;
    unsigned salt;
};

static struct trial start(enum limit limit, unsigned max_keys)
{
    struct trial trial = {.limit = limit};
    trial.rig = rig_start(
        (struct volume_settings){.cap_bytes = limit == AT_CAP ? ROOM : 0, .max_keys = max_keys});
    if (limit == ON_BLOCK_DEVICE) {
        memdev_resize(trial.rig.disk, ROOM);
        trial.rig.disk->device.fixed = true;
        rig_reopen(&trial.rig);
    }
    trial.empty_bytes = used_bytes(trial.rig.volume);
    return trial;
}

static void let_others_take_the_rest(struct trial *trial)
{
    if (trial->limit == ON_GREEDY_HOST)
        trial->rig.disk->host_bytes = trial->rig.disk->backed_bytes;
}

static void settle(struct trial *trial)
{
    cr_assert_eq(volume_settle(trial->rig.volume), 0);
    let_others_take_the_rest(trial);
}

/* Adds files until one does not fit, and leaves that one out. */
static void fill(struct trial *trial, size_t file_bytes)
{
    struct rig *rig = &trial->rig;
    if (trial->limit == ON_FULL_HOST || trial->limit == ON_GREEDY_HOST)
        rig->disk->host_bytes = ROOM;
    trial->file_bytes = file_bytes;
    trial->salt += 1000000;
    int err = 0;
    for (trial->files = 0; !err; trial->files += !err) {
        uint8_t bytes[CHUNK_BYTES];
        inode_id file;
        random_fill(trial->salt + trial->files, 1, bytes, file_bytes);
        err = rig_try_create(rig, numbered(trial->files).text, &file);
        if (!err && (err = file_write(rig->volume, file, 0, bytes, file_bytes, WRITE_NOW)) != 0)
            MUST(namespace_unlink(rig->volume, ROOT_ID, numbered(trial->files).text));
    }
    cr_assert_eq(err, -ENOSPC);
    cr_assert_eq(volume_store(rig->volume)->failure, 0);
    cr_assert_gt(used_bytes(rig->volume), ROOM - MIB);
    cr_assert_leq(rig->disk->backed_bytes, ROOM);
}

static void expect_files(struct trial *trial, inode_id dir)
{
    for (unsigned i = 0; i < trial->files; i++) {
        uint8_t expected[CHUNK_BYTES], found[CHUNK_BYTES];
        struct attr attr;
        size_t done;
        random_fill(trial->salt + i, 1, expected, trial->file_bytes);
        MUST(namespace_lookup(trial->rig.volume, dir, numbered(i).text, &attr));
        MUST(file_read(trial->rig.volume, attr.stat.st_ino, 0, found, sizeof found, &done));
        REQUIRE(done == trial->file_bytes && memcmp(expected, found, done) == 0);
    }
}

/* Scattered, so that each removal copies other blocks. */
static unsigned victim(const struct trial *trial, unsigned turn)
{
    return (unsigned)(turn * UINT64_C(1000003) % trial->files);
}

static void remove_files(struct trial *trial, unsigned from_turn)
{
    for (unsigned turn = from_turn; turn < trial->files; turn++) {
        MUST(namespace_unlink(trial->rig.volume, ROOT_ID, numbered(victim(trial, turn)).text));
        if (turn % 500 == 10)
            settle(trial);
    }
}

static void expect_empty(struct trial *trial)
{
    settle(trial);
    cr_assert_eq(used_bytes(trial->rig.volume), trial->empty_bytes);
    if (trial->limit != ON_BLOCK_DEVICE)
        cr_assert_leq(trial->rig.disk->backed_bytes, MIB);
}

static void fills_and_empties(enum limit limit, unsigned max_keys)
{
    static const size_t sizes[] = {CHUNK_BYTES, 1500, 20000, 100};
    struct trial trial = start(limit, max_keys);
    for (unsigned cycle = 0; cycle < 6; cycle++) {
        const size_t size = sizes[cycle % COUNT_OF(sizes)];
        fill(&trial, size);
        if (cycle % 2) {
            rig_reopen(&trial.rig);
            let_others_take_the_rest(&trial);
        }
        expect_files(&trial, ROOT_ID);
        remove_files(&trial, 0);
        expect_empty(&trial);
    }
    rig_end(&trial.rig);
}

Test(no_space, at_the_cap_all_space_comes_back_cycle_after_cycle)
{
    fills_and_empties(AT_CAP, 0);
    fills_and_empties(AT_CAP, 3);
}

Test(no_space, on_a_full_host_all_space_comes_back_cycle_after_cycle)
{
    fills_and_empties(ON_FULL_HOST, 0);
}

Test(no_space, deleting_works_while_others_take_what_the_host_gets_back)
{
    fills_and_empties(ON_GREEDY_HOST, 0);
}

Test(no_space, on_a_block_device_all_space_comes_back_cycle_after_cycle)
{
    fills_and_empties(ON_BLOCK_DEVICE, 0);
}

/* While a snapshot holds the files, removing them takes space instead of freeing it. */
static void deletes_a_snapshot(enum limit limit, unsigned max_keys, size_t file_bytes)
{
    struct trial trial = start(limit, max_keys);
    struct rig *rig = &trial.rig;
    fill(&trial, file_bytes);
    while (snapshot_create(rig->volume, "all") == -ENOSPC)
        MUST(namespace_unlink(rig->volume, ROOT_ID, numbered(--trial.files).text));
    unsigned turn = 0;
    int err;
    while ((err = namespace_unlink(rig->volume, ROOT_ID, numbered(victim(&trial, turn)).text)) == 0)
        turn++;
    cr_assert_eq(err, -ENOSPC);
    rig_reopen(rig);
    let_others_take_the_rest(&trial);
    struct snapshot_info info;
    MUST(snapshot_find(rig->volume, "all", &info));
    expect_files(&trial, inode_id_in(info.id, ROOT_INODE));

    cr_assert_eq(snapshot_delete(rig->volume, "all"), 0);
    remove_files(&trial, turn);
    expect_empty(&trial);
    rig_end(rig);
}

Test(no_space, a_snapshot_can_be_deleted_when_nothing_else_can)
{
    deletes_a_snapshot(AT_CAP, 0, 1500);
    deletes_a_snapshot(AT_CAP, 3, 100);
    deletes_a_snapshot(ON_GREEDY_HOST, 0, 1500);
}

/* One file of as many extents as fit, so that freeing it is the largest operation there can be. */
static inode_id fill_with_one_file(struct trial *trial, uint64_t *size)
{
    static const uint8_t bytes[UNIT_BYTES] = {1};
    inode_id file = rig_create(&trial->rig, "file");
    int err = 0;
    for (*size = 0; !err; *size += 2 * PAGE_BYTES) {
        err = file_write(trial->rig.volume, file, *size, bytes, sizeof bytes, WRITE_NOW);
        if (*size == 2000 * PAGE_BYTES)
            MUST(snapshot_create(trial->rig.volume, "early"));
    }
    cr_assert_eq(err, -ENOSPC);
    rig_reopen(&trial->rig);
    return file;
}

Test(no_space, a_fragmented_file_can_be_punched_truncated_and_removed)
{
    struct trial trial = start(AT_CAP, 0);
    uint64_t size;
    inode_id file = fill_with_one_file(&trial, &size);
    struct volume *volume = trial.rig.volume;
    cr_assert_eq(snapshot_delete(volume, "early"), 0);
    cr_assert_eq(file_allocate(volume, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                               size / 8 + 100, size / 4),
                 0);
    cr_assert_eq(attr_set(volume, file, &(struct attr_change){SET_SIZE, .size = size / 2}, NULL),
                 0);
    cr_assert_eq(namespace_unlink(volume, ROOT_ID, "file"), 0);
    expect_empty(&trial);
    rig_end(&trial.rig);
}

Test(no_space, a_full_image_can_be_rolled_back)
{
    struct trial trial = start(AT_CAP, 0);
    uint64_t size;
    fill_with_one_file(&trial, &size);
    cr_assert_eq(snapshot_rollback(trial.rig.volume, "early"), 0);
    cr_assert_lt(used_bytes(trial.rig.volume), MIB);
    rig_end(&trial.rig);
}

Test(no_space, a_write_that_does_not_fit_leaves_the_old_bytes)
{
    struct trial trial = start(AT_CAP, 0);
    fill(&trial, CHUNK_BYTES);
    static const uint8_t zeros[MIB];
    struct attr attr;
    MUST(namespace_lookup(trial.rig.volume, ROOT_ID, "0", &attr));
    cr_assert_eq(file_write(trial.rig.volume, attr.stat.st_ino, 7, zeros, MIB, WRITE_NOW), -ENOSPC);
    expect_files(&trial, ROOT_ID);
    rig_end(&trial.rig);
}

/* A hole in the middle of a small file gives it a node, and frees units that make no whole page. */
Test(no_space, punching_holes_leaves_enough_to_delete_with)
{
    struct trial trial = start(AT_CAP, 0);
    fill(&trial, 2 * PAGE_BYTES + 100);
    unsigned refused = 0;
    for (unsigned i = 0; i < trial.files; i++) {
        struct attr attr;
        MUST(namespace_lookup(trial.rig.volume, ROOT_ID, numbered(i).text, &attr));
        refused += file_allocate(trial.rig.volume, attr.stat.st_ino,
                                 FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, PAGE_BYTES,
                                 PAGE_BYTES) == -ENOSPC;
    }
    cr_assert_gt(refused, 0);
    remove_files(&trial, 0);
    expect_empty(&trial);
    rig_end(&trial.rig);
}

/* A sparse copy has a hole for the home of a map block that has not been written yet. */
Test(no_space, a_sparse_copy_on_a_full_host_refuses_what_it_could_not_commit)
{
    static const uint8_t zeros[GROUP_UNITS * UNIT_BYTES];
    struct rig rig = rig_start((struct volume_settings){0});
    MUST(file_write(rig.volume, rig_create(&rig, "file"), 0, zeros, sizeof zeros, WRITE_NOW));
    const inode_id last = rig_create(&rig, "last");
    MUST(file_write(rig.volume, last, 0, zeros, 2 * CHUNK_BYTES, WRITE_NOW));
    rig_reopen(&rig);
    struct device *device = &rig.disk->device;
    MUST(device->ops->discard(device, map_home(0, 1, 0) * UNIT_BYTES, PAGE_BYTES));
    rig.disk->host_bytes = rig.disk->backed_bytes;
    rig_create(&rig, "new");
    const struct attr_change shorter = {SET_SIZE, .size = CHUNK_BYTES};
    cr_assert_eq(attr_set(rig.volume, last, &shorter, NULL), -ENOSPC);
    cr_assert_eq(volume_sync(rig.volume), 0);
    rig_end(&rig);
}

static unsigned reservations;

static int count_reservations(void *context, const struct call *call)
{
    reservations += call->kind == CALL_RESERVE;
    return call_forward(context, call);
}

Test(no_space, a_full_host_is_not_asked_for_every_hole_at_every_write)
{
    static const uint8_t zeros[4 * ROOM];
    struct rig rig = rig_start((struct volume_settings){0});
    MUST(file_write(rig.volume, rig_create(&rig, "gap"), 0, zeros, sizeof zeros, WRITE_NOW));
    const inode_id file = rig_create(&rig, "file");
    MUST(file_write(rig.volume, file, 0, zeros, CHUNK_BYTES, WRITE_NOW));
    MUST(namespace_unlink(rig.volume, ROOT_ID, "gap"));
    MUST(volume_close(rig.volume));
    rig.disk->host_bytes = rig.disk->backed_bytes;
    struct tap tap;
    struct error error;
    tap_init(&tap, &rig.disk->device, count_reservations, &rig.disk->device);
    MUST(volume_open(&tap.device, STORE_WRITE, MIB, &rig.volume, &error));
    for (unsigned turn = 0; turn < 2; turn++) {
        reservations = 0;
        cr_assert_eq(file_write(rig.volume, file, 0, zeros, MIB, WRITE_NOW), -ENOSPC);
    }
    cr_assert_lt(reservations, sizeof zeros / (SEGMENT_UNITS * UNIT_BYTES));
    rig.disk->host_bytes = UINT64_MAX;
    cr_assert_eq(file_write(rig.volume, file, 0, zeros, MIB, WRITE_NOW), 0);
    rig_end(&rig);
}
