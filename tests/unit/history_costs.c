/* What sending and compacting read, send and store. */
#include "history/snapshot.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/streams.h"
#include "volume/compact.h"
#include "volume/copy.h"

#include <criterion/criterion.h>

static struct rig rig;
static struct memdev *target;

static void start(unsigned zstd_level)
{
    rig = rig_start((struct volume_settings){.zstd_level = zstd_level});
    target = empty_image((struct volume_settings){.zstd_level = zstd_level, .hash_key = {1}});
}

static void finish(void)
{
    rig_end(&rig);
    cr_assert(checks_clean(target));
    memdev_free(target);
}

/* Words from a small stock, so that files compress better together than alone. */
static inode_id write_text(const char *name, uint64_t seed, size_t size)
{
    uint8_t *bytes = malloc(size + 16);
    REQUIRE(bytes);
    for (size_t at = 0; at < size; at += 16)
        random_fill(random_below(&seed, 300), 1, bytes + at, 16);
    const inode_id file = rig_create(&rig, name);
    MUST(file_write(rig.volume, file, 0, bytes, size, WRITE_NOW));
    free(bytes);
    return file;
}

static inode_id find(const char *name)
{
    struct attr attr;
    MUST(namespace_lookup(rig.volume, ROOT_ID, name, &attr));
    return attr.stat.st_ino;
}

static void copy(const char *from, uint64_t offset, uint64_t size, const char *to, uint64_t at)
{
    uint64_t done;
    MUST(copy_range(rig.volume,
                    &(struct file_copy){find(from), rig_create(&rig, to), offset, at, size},
                    &done));
}

/* Takes the snapshot. Returns the size of its stream. */
static size_t back_up(const char *since, const char *name)
{
    struct tape tape = {0};
    struct error error;
    MUST(snapshot_create(rig.volume, name));
    tape_send(&tape, rig.volume, since, name);
    cr_assert_eq(tape_receive(&tape, &target->device, &error), 0, "%s", error.text);
    cr_assert_eq(image_digest(target), image_digest(rig.disk));
    const size_t size = tape.bytes.count;
    ARRAY_FREE(&tape.bytes);
    return size;
}

/* Returns the space that is used afterwards. */
static uint64_t compact(void)
{
    MUST(volume_close(rig.volume));
    const uint64_t digest = image_digest(rig.disk);
    compact_in_memory(&rig.disk);
    cr_assert_eq(image_digest(rig.disk), digest);
    rig.volume = sample_open(rig.disk, STORE_WRITE);
    return used_bytes(rig.volume);
}

static unsigned calls, failing_call;

static int count_and_fail(void *below, const struct call *call)
{
    return ++calls == failing_call ? -EIO : call_forward(below, call);
}

Test(history_costs, a_small_change_to_a_large_directory_and_file_reads_and_sends_little)
{
    start(0);
    for (unsigned i = 0; i < 20000; i++)
        rig_create(&rig, numbered(i).text);
    const inode_id file = rig_create(&rig, "large");
    rig_fragment(rig.volume, file, 10000);
    back_up(NULL, "old");
    MUST(namespace_rename(rig.volume, ROOT_ID, "7", ROOT_ID, "seven", 0, NULL));
    MUST(file_write(rig.volume, file, 5000 * PAGE_BYTES, "change", 6, WRITE_NOW));
    MUST(snapshot_create(rig.volume, "new"));

    struct tap tap;
    struct tape tape = {0};
    struct error error;
    rig_tap(&rig, &tap, MIB, count_and_fail);
    calls = 0;
    tape_send(&tape, rig.volume, "old", "new");
    cr_assert(calls < 150 && tape.bytes.count < 2 * PAGE_BYTES, "%u reads", calls);
    rig_reopen(&rig);
    tap_init(&tap, &target->device, count_and_fail, &target->device);
    calls = 0;
    MUST(tape_receive(&tape, &tap.device, &error));
    cr_assert_lt(calls, 150);
    ARRAY_FREE(&tape.bytes);
    finish();
}

static void shares_and_renames(unsigned zstd_level)
{
    start(zstd_level);
    rig_write(&rig, "noise", 1, MIB + 77);
    write_text("text", 1, MIB + 77);
    MUST(volume_settle(rig.volume));
    const uint64_t data = used_bytes(rig.volume), slack = 80 * KIB;
    copy("noise", 0, UINT32_MAX, "noise-2", 0);
    copy("text", 3 * PAGE_BYTES, UINT32_MAX, "text-2", 8 * PAGE_BYTES);
    cr_assert_lt(back_up(NULL, "a"), data);

    MUST(namespace_rename(rig.volume, ROOT_ID, "noise", ROOT_ID, "moved", 0, NULL));
    cr_assert_lt(back_up("a", "b"), 400);

    copy("moved", PAGE_BYTES, UINT32_MAX, "noise-3", 0);
    copy("text", 0, UINT32_MAX, "text-3", 0);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "text"));
    cr_assert_lt(back_up("b", "c"), 2000);
    cr_assert_lt(image_used_bytes(target), data + 2 * slack);
    cr_assert_lt(compact(), data + 2 * slack);
    finish();
}

Test(history_costs, renames_and_copies_send_no_data_and_stay_shared)
{
    shares_and_renames(0);
    shares_and_renames(3);
}

Test(history_costs, compacting_packs_small_files_and_stores_equal_data_once)
{
    start(3);
    for (unsigned i = 0; i < 400; i++)
        write_text(numbered(i).text, i, 3000);
    write_text("large", 1, 2 * MIB);
    MUST(volume_settle(rig.volume));
    const uint64_t loose = used_bytes(rig.volume), packed = compact();
    cr_assert_lt(packed, loose / 2);
    cr_assert_lt(back_up(NULL, "a"), packed);
    cr_assert_lt(image_used_bytes(target), packed + 32 * KIB);

    write_text("same", 1, 2 * MIB);
    for (unsigned i = 0; i < 100; i++)
        write_text(numbered(1000 + i).text, i, 3000);
    cr_assert_lt(compact(), packed + 48 * KIB);
    finish();
}

Test(history_costs, compacting_keeps_frames_of_a_higher_level)
{
    for (unsigned level = 0; level < 2; level++) {
        start(level);
        volume_set_compression(rig.volume, 16);
        for (unsigned i = 0; i < 8; i++)
            write_text(numbered(i).text, i, 100000);
        MUST(volume_settle(rig.volume));
        const uint64_t before = used_bytes(rig.volume);
        cr_assert_leq(compact(), before);
        finish();
    }
}

Test(history_costs, compacting_fills_the_nodes_of_a_directory)
{
    start(0);
    for (unsigned i = 0; i < 10000; i++)
        rig_create(&rig, numbered(10000 + i).text);
    compact();
    const uint64_t entries = 10000 * (sizeof(le64) + sizeof(struct disk_dirent) + 5 + sizeof(le16));
    cr_assert_lt(held_bytes(rig.volume, ROOT_ID), entries * 11 / 10);
    finish();
}

/* Noise goes into a frame as it is, where it can be found. */
Test(history_costs, a_stream_has_nothing_of_a_deleted_file_that_shared_a_frame)
{
    uint8_t secret[64];
    random_fill(12345, 1, secret, sizeof secret);
    start(3);
    write_text("before", 1, 20000);
    rig_write(&rig, "secret", 12345, 2000);
    write_text("after", 2, 20000);
    compact();
    for (unsigned deleted = 0; deleted < 2; deleted++) {
        struct tape tape = {0};
        MUST(snapshot_create(rig.volume, numbered(deleted).text));
        tape_send(&tape, rig.volume, NULL, numbered(deleted).text);
        cr_assert_eq(!memmem(tape.bytes.items, tape.bytes.count, secret, sizeof secret), deleted);
        ARRAY_FREE(&tape.bytes);
        if (!deleted)
            MUST(namespace_unlink(rig.volume, ROOT_ID, "secret"));
    }
    finish();
}

Test(history_costs, each_device_call_of_a_receive_or_a_compact_may_fail)
{
    struct memdev *source = sample_build(
        (struct sample_options){.files = 10, .max_keys = 5, .zstd_level = 1, .snapshots = true});
    struct volume *volume = sample_open(source, STORE_READ);
    struct tape tape = {0};
    struct error error;
    struct tap tap;
    tape_send(&tape, volume, NULL, "first");
    tape_send(&tape, volume, "first", "second");
    target = empty_image((struct volume_settings){.zstd_level = 1});
    struct memdev *done = memdev_copy(target);
    MUST(tape_receive(&tape, &done->device, &error));
    const uint64_t before = image_digest(target), after = image_digest(done);
    for (failing_call = calls = 1; calls >= failing_call;) {
        struct memdev *disk = memdev_copy(target);
        tap_init(&tap, &disk->device, count_and_fail, &disk->device);
        calls = 0, failing_call++;
        const int err = tape_receive(&tape, &tap.device, &error);
        const uint64_t found = image_digest(disk);
        cr_assert((found == after || (err && found == before)) && checks_clean(disk));
        memdev_free(disk);
    }
    for (failing_call = calls = 0; calls >= failing_call;) {
        struct memdev *disk = memdev_new();
        tap_init(&tap, &disk->device, count_and_fail, &disk->device);
        calls = 0, failing_call++;
        if (compact_volume(volume, &tap.device, (struct observer){0}) == 0)
            cr_assert(checks_clean(disk) && image_digest(disk) == image_digest(source));
        memdev_free(disk);
    }
    volume_abandon(volume);
    ARRAY_FREE(&tape.bytes);
    memdev_free(source);
    memdev_free(target);
    memdev_free(done);
}
