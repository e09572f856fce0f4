/* Releasing space in steps, gathering it, and compressing in the background. */
#include "attr/xattr.h"
#include "format/geometry.h"
#include "history/snapshot.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "upkeep/compress.h"
#include "upkeep/gather.h"

#include <criterion/criterion.h>

static uint64_t available_bytes(struct volume *volume)
{
    struct volume_info info;
    volume_info(volume, &info);
    return info.available_bytes;
}

/* ---- Releasing ---- */

static struct {
    struct store *store;
    size_t most_buffers, most_logged;
    struct memdev *disk, *halfway;
    unsigned flushes;
} watched;

static int watch_memory(void *below, const struct call *call)
{
    const struct store *store = watched.store;
    if (store) {
        watched.most_buffers = max_u64(watched.most_buffers, store->cache.count);
        watched.most_logged = max_u64(watched.most_logged,
                                      store->txn.retired.capacity + store->space.deferred.capacity);
        if (call->kind == CALL_FLUSH && ++watched.flushes == 4)
            watched.halfway = memdev_copy(watched.disk);
    }
    return call_forward(below, call);
}

Test(release, a_file_of_many_extents_goes_within_the_cache_and_a_crash_only_delays_it)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    const uint64_t empty = used_bytes(rig.volume);
    const inode_id file = rig_create(&rig, "file");
    for (uint64_t i = 0; i < 20000; i++) /* out of order, so that no two are freed as one */
        MUST(file_write(rig.volume, file, i * 7919 % 20000 * 2 * PAGE_BYTES, "x", 1, WRITE_NOW));
    const uint64_t full = used_bytes(rig.volume);
    rig_tap(&rig, &tap, 128 * KIB, watch_memory);
    watched.store = volume_store(rig.volume);
    watched.disk = rig.disk;
    MUST(namespace_unlink(rig.volume, ROOT_ID, "file"));
    cr_assert_leq(watched.most_buffers, 2 * watched.store->cache.capacity);
    cr_assert_leq(watched.most_logged * sizeof(struct range), 128 * KIB);
    watched.store = NULL;
    cr_assert_eq(used_bytes(rig.volume), empty);
    rig_end(&rig);

    cr_assert(watched.halfway && checks_clean(watched.halfway));
    rig = (struct rig){watched.halfway, sample_open(watched.halfway, STORE_READ)};
    cr_assert(used_bytes(rig.volume) > empty && used_bytes(rig.volume) < full);
    volume_abandon(rig.volume);
    rig.volume = sample_open(rig.disk, STORE_WRITE);
    cr_assert_eq(used_bytes(rig.volume), empty);
    rig_end(&rig);
}

/* The new extents lie between the old ones, or behind them. */
static void frees_its_own_part(unsigned max_keys, unsigned extents, uint64_t first_page,
                               uint64_t pages_apart)
{
    static const uint8_t page[PAGE_BYTES] = {1};
    struct rig rig =
        rig_start((struct volume_settings){.cap_bytes = 16 * MIB, .max_keys = max_keys});
    const uint64_t empty = used_bytes(rig.volume);
    const inode_id file = rig_create(&rig, "file");
    rig_fragment(rig.volume, file, extents);
    MUST(xattr_set(rig.volume, file, &(struct xattr_change){"user.old", page, sizeof page, 0, 0}));
    MUST(snapshot_create(rig.volume, "old"));
    uint64_t own = 0;
    for (uint64_t at = first_page;
         file_write(rig.volume, file, at * PAGE_BYTES, page, sizeof page, WRITE_NOW) == 0;
         at += pages_apart)
        own += sizeof page;
    cr_assert_gt(own, MIB);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "file"));
    const uint64_t written = rig_write(&rig, "new", 1, 16 * MIB);
    cr_assert_geq(written, own * 8 / 10, "%ju of %ju", (uintmax_t)written, (uintmax_t)own);

    MUST(namespace_unlink(rig.volume, ROOT_ID, "new"));
    MUST(snapshot_delete(rig.volume, "old"));
    cr_assert_eq(used_bytes(rig.volume), empty);
    rig_end(&rig);
}

Test(release, on_a_full_image_a_file_that_is_partly_in_a_snapshot_gives_back_its_own_part)
{
    frees_its_own_part(0, 6000, 30000, 1);
    frees_its_own_part(0, 6000, 1, 2);
    frees_its_own_part(3, 100, 1, 2);
}

Test(release, what_did_not_fit_the_dead_list_is_freed_once_there_is_room)
{
    struct rig rig = rig_start((struct volume_settings){.cap_bytes = 16 * MIB});
    const inode_id file = rig_create(&rig, "file");
    rig_fragment(rig.volume, file, 12000);
    MUST(snapshot_create(rig.volume, "old"));
    rig_write(&rig, "filler", 1, 16 * MIB);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "file"));
    cr_assert_eq(attr_get(rig.volume, file, &(struct attr){0}), 0);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "filler"));
    MUST(volume_settle(rig.volume));
    cr_assert_eq(attr_get(rig.volume, file, &(struct attr){0}), -ESTALE);
    rig_end(&rig);
}

Test(release, a_file_without_a_name_lives_while_it_is_pinned_and_can_get_one)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const uint64_t empty = used_bytes(rig.volume);
    struct attr kept, dropped;
    const struct new_inode spec = {.mode = S_IFREG | 0600};
    MUST(namespace_create(rig.volume, ROOT_ID, NULL, &spec, &kept));
    MUST(namespace_create(rig.volume, ROOT_ID, NULL, &spec, &dropped));
    rig_fragment(rig.volume, dropped.stat.st_ino, 10);
    MUST(namespace_link(rig.volume, kept.stat.st_ino, ROOT_ID, "kept", &kept));
    MUST(volume_unpin(rig.volume, kept.stat.st_ino, 1));
    MUST(volume_unpin(rig.volume, dropped.stat.st_ino, 1));
    cr_assert_eq(attr_get(rig.volume, dropped.stat.st_ino, &dropped), -ESTALE);
    rig_reopen(&rig);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "kept"));
    cr_assert_eq(used_bytes(rig.volume), empty);
    rig_end(&rig);
}

/* ---- Gathering ---- */

#define ROOM (12 * MIB)

struct scattered {
    struct rig rig;
    uint64_t least, most; /* sizes of files */
    unsigned files;
    uint64_t deleted_bytes;
};

static uint64_t size_of(const struct scattered *image, unsigned number)
{
    return image->least + random_mix(number) % (image->most - image->least + 1);
}

static bool is_deleted(const struct scattered *image, unsigned number)
{
    return (image->least == image->most ? number : random_mix(number + 7777)) % 2;
}

/* Fills an image with small files, and deletes half. Without a cap, the host is what is full. */
static struct scattered scatter(struct volume_settings settings, uint64_t least, uint64_t most)
{
    struct scattered image = {rig_start(settings), least, most, 0, 0};
    if (!settings.cap_bytes)
        image.rig.disk->host_bytes = ROOM;
    while (rig_write(&image.rig, numbered(image.files).text, image.files,
                     size_of(&image, image.files)) == size_of(&image, image.files))
        image.files++;
    for (unsigned i = 0; i < image.files; i++) {
        if (is_deleted(&image, i)) {
            MUST(namespace_unlink(image.rig.volume, ROOT_ID, numbered(i).text));
            image.deleted_bytes += size_of(&image, i);
        }
    }
    rig_reopen(&image.rig);
    return image;
}

/* Returns what a large file could take, which must be what df showed, within the reserve. */
static uint64_t refill(struct scattered *image)
{
    gather_measure(image->rig.volume);
    const uint64_t shown = available_bytes(image->rig.volume);
    const uint64_t written = rig_write(&image->rig, "large", 1, ROOM);
    cr_log_info("%ju to %ju bytes: %ju KiB deleted, %ju shown, %ju written",
                (uintmax_t)image->least, (uintmax_t)image->most,
                (uintmax_t)image->deleted_bytes / KIB, (uintmax_t)shown / KIB,
                (uintmax_t)written / KIB);
    cr_assert_geq(written + 256 * KIB, shown * 9 / 10);
    cr_assert_leq(available_bytes(image->rig.volume), 256 * KIB + shown / 10);
    for (unsigned i = 0; i < image->files; i++)
        if (!is_deleted(image, i))
            rig_expect(&image->rig, numbered(i).text, i, size_of(image, i));
    return written;
}

Test(gather, what_small_files_leave_behind_serves_a_large_one)
{
    static const uint64_t sizes[][2] = {{1500, 1500}, {200, 3000},  {512, 512},    {5000, 5000},
                                        {7500, 7500}, {200, 20000}, {20000, 60000}};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct scattered image =
            scatter((struct volume_settings){.cap_bytes = ROOM}, sizes[i][0], sizes[i][1]);
        cr_assert_geq(refill(&image), image.deleted_bytes * 9 / 10);
        rig_end(&image.rig);
    }
}

Test(gather, works_on_a_full_host)
{
    struct scattered image = scatter((struct volume_settings){0}, 1500, 1500);
    cr_assert_geq(refill(&image), image.deleted_bytes * 8 / 10);
    rig_end(&image.rig);
}

Test(gather, gaps_that_a_snapshot_keeps_open_count_as_free_only_once_it_is_deleted)
{
    struct scattered image = scatter((struct volume_settings){.cap_bytes = ROOM}, 1500, 1500);
    MUST(snapshot_create(image.rig.volume, "all"));
    cr_assert_lt(refill(&image), image.deleted_bytes / 2);
    const int err = namespace_unlink(image.rig.volume, ROOT_ID, "large");
    cr_assert(err == 0 || err == -ENOENT); /* there may have been no room even for its name */
    MUST(snapshot_delete(image.rig.volume, "all"));
    cr_assert_geq(refill(&image), image.deleted_bytes * 9 / 10);
    rig_end(&image.rig);
}

Test(gather, leaves_an_image_with_room_to_grow_alone)
{
    struct scattered image = scatter((struct volume_settings){0}, 1500, 1500);
    image.rig.disk->host_bytes = 100 * ROOM;
    const uint64_t written = image.rig.disk->written_bytes;
    cr_assert_not(gather_round(image.rig.volume));
    cr_assert_eq(image.rig.disk->written_bytes, written);
    rig_end(&image.rig);
}

static int garble_data_reads(void *below, const struct call *call)
{
    TRY(call_forward(below, call));
    if (watched.store && call->kind == CALL_READ && call->size == 1500)
        *(uint8_t *)call->bytes ^= 1;
    return 0;
}

Test(gather, never_replaces_data_with_a_bad_read_of_it)
{
    struct scattered image = scatter((struct volume_settings){.cap_bytes = ROOM}, 1500, 1500);
    struct tap tap;
    rig_tap(&image.rig, &tap, MIB, garble_data_reads);
    watched.store = volume_store(image.rig.volume);
    cr_assert_not(gather_round(image.rig.volume));
    watched.store = NULL;
    rig_end(&image.rig);
}

/* ---- Compressing ---- */

Test(compression, on_scattered_free_space_it_makes_nothing_larger)
{
    static uint8_t text[CHUNK_BYTES];
    struct rig rig = rig_start((struct volume_settings){.cap_bytes = 4 * MIB, .zstd_level = 1});
    random_fill(1, 4, text, sizeof text);
    const inode_id log = rig_create(&rig, "log");
    MUST(file_write(rig.volume, log, 0, text, 28 * PAGE_BYTES, WRITE_NOW));
    rig_reopen(&rig);
    unsigned files = 0;
    while (rig_write(&rig, numbered(files).text, files, PAGE_BYTES) == PAGE_BYTES)
        files++;
    for (unsigned i = 0; i < files; i += 2)
        MUST(namespace_unlink(rig.volume, ROOT_ID, numbered(i).text));
    MUST(volume_sync(rig.volume));
    MUST(file_write(rig.volume, log, 28 * PAGE_BYTES, text, PAGE_BYTES, WRITE_NOW));
    const uint64_t before = held_bytes(rig.volume, log);
    rig_reopen(&rig);
    cr_assert_leq(held_bytes(rig.volume, log), before);
    rig_end(&rig);
}

static uint64_t bytes_written_per_append(unsigned logs)
{
    enum {
        START = 20000,
        LINE = 100,
        APPENDS = 12000
    };
    static uint8_t text[START + APPENDS * LINE];
    struct rig rig = rig_start((struct volume_settings){.zstd_level = 1});
    random_fill(1, 8, text, sizeof text);
    for (unsigned i = 0; i < logs; i++)
        MUST(file_write(rig.volume, rig_create(&rig, numbered(i).text), 0, text, START, WRITE_NOW));
    struct error error;
    MUST(volume_close(rig.volume));
    MUST(volume_open(&rig.disk->device, STORE_WRITE, DEFAULT_CACHE_BYTES, &rig.volume, &error));
    const uint64_t before = rig.disk->written_bytes;
    for (unsigned i = 0; i < APPENDS; i++) {
        const uint64_t at = START + (uint64_t)(i / logs) * LINE;
        MUST(file_write(rig.volume, ROOT_INODE + 1 + i % logs, at, text + at, LINE, WRITE_NOW));
    }
    const uint64_t written = rig.disk->written_bytes - before;
    rig_end(&rig);
    return written / APPENDS;
}

Test(compression, appending_to_thousands_of_logs_in_turn_compresses_none_of_them_again)
{
    cr_assert_lt(bytes_written_per_append(3000), PAGE_BYTES / 2);
}

static uint64_t bytes_read;

static int count_reads(void *below, const struct call *call)
{
    bytes_read += call->kind == CALL_READ ? call->size : 0;
    return call_forward(below, call);
}

Test(compression, appending_to_a_log_that_has_been_compressed_reads_only_its_last_page)
{
    static uint8_t text[100000 + 20 * 1000], found[sizeof text];
    struct rig rig = rig_start((struct volume_settings){.zstd_level = 1});
    struct tap tap;
    rig_tap(&rig, &tap, MIB, count_reads);
    random_fill(1, 8, text, sizeof text);
    const inode_id log = rig_create(&rig, "log");
    MUST(file_write(rig.volume, log, 0, text, 100000, WRITE_APPEND));
    for (size_t at = 100000; at < sizeof text; at += 1000) {
        cr_assert(compress_next(rig.volume, UINT64_MAX));
        MUST(volume_sync(rig.volume));
        cr_assert_lt(held_bytes(rig.volume, log), at / 2);
        bytes_read = 0;
        MUST(file_write(rig.volume, log, at, text + at, 1000, WRITE_APPEND));
        cr_assert_leq(bytes_read, PAGE_BYTES);
    }
    rig_reopen(&rig);
    size_t done;
    MUST(file_read(rig.volume, log, 0, found, sizeof found, &done));
    cr_assert(done == sizeof text && memcmp(found, text, done) == 0);
    rig_end(&rig);
}

Test(compression, what_still_waits_for_it_does_not_make_an_image_full)
{
    static uint8_t text[16 * PAGE_BYTES];
    struct rig rig = rig_start((struct volume_settings){.cap_bytes = 2 * MIB, .zstd_level = 1});
    random_fill(1, 64, text, sizeof text);
    for (unsigned i = 0; i < 100; i++)
        cr_assert_eq(file_write(rig.volume, rig_create(&rig, numbered(i).text), 0, text,
                                sizeof text, WRITE_NOW),
                     0);
    rig_end(&rig);
}

/* ---- Trimming ---- */

static uint64_t largest_trim;

static int measure_trims(void *below, const struct call *call)
{
    if (call->kind == CALL_DISCARD || call->kind == CALL_SHORTEN)
        largest_trim = max_u64(largest_trim, call->kind == CALL_DISCARD
                                                 ? call->size
                                                 : ((struct device *)below)->length - call->offset);
    return call_forward(below, call);
}

Test(trim, the_host_gets_space_back_a_group_at_a_time)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    rig_write(&rig, "middle", 1, 40 * MIB);
    rig_write(&rig, "kept", 1, MIB);
    rig_write(&rig, "end", 1, 40 * MIB);
    rig_tap(&rig, &tap, MIB, measure_trims);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "middle"));
    MUST(namespace_unlink(rig.volume, ROOT_ID, "end"));
    MUST(volume_settle(rig.volume));
    cr_assert_leq(rig.disk->backed_bytes, 3 * MIB);
    cr_assert_leq(largest_trim, (GROUP_UNITS + SEGMENT_UNITS) * UNIT_BYTES);
    rig_end(&rig);
}
