/* A bad block gives an error for what depends on it, never wrong data; the rest stays readable. */
#include "format/geometry.h"
#include "inode/inode.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/state.h"
#include "tests/support/tap.h"
#include "volume/volume.h"

#include <criterion/criterion.h>

static uint64_t digest_of(struct memdev *disk)
{
    struct volume *volume = sample_open(disk, STORE_READ);
    struct state state = {0};
    MUST(state_read(volume, &state));
    uint64_t digest = state_digest(&state);
    state_free(&state);
    volume_abandon(volume);
    return digest;
}

/* The inodes that may suffer, besides the directories that list them. */
static bool depends_on(uint64_t inode, struct block_id id)
{
    if (id.type == BLOCK_TABLE)
        return (inode - 1) / table_span(id.level) == id.owner;
    return id.type == 0 || (id.type != BLOCK_MAP && inode == id.owner);
}

static bool lists_a_dependant(const struct state_file *dir, struct block_id id)
{
    for (size_t i = 0; id.type == BLOCK_TABLE && i < dir->entries.count; i++)
        if (depends_on(dir->entries.items[i].value, id))
            return true;
    return false;
}

/* Returns how many inodes cannot be read. */
static unsigned read_all(struct memdev *disk, const state_tree *tree, struct block_id damaged)
{
    struct volume *volume = sample_open(disk, STORE_READ);
    unsigned failures = 0;
    for (size_t inode = ROOT_INODE; inode < tree->count; inode++) {
        const struct state_file *expected = &tree->items[inode];
        struct state_file found = {0};
        int err = state_file_read(volume, inode, &found);
        if (err)
            REQUIRE(error_is_damage(err) &&
                    (depends_on(inode, damaged) || lists_a_dependant(expected, damaged)));
        else
            REQUIRE(state_file_digest(&found) == state_file_digest(expected));
        failures += err != 0;
        state_file_clear(&found);
    }
    volume_abandon(volume);
    return failures;
}

static void damage_each_part(struct sample_options options)
{
    struct memdev *disk = sample_build(options);
    struct volume *volume = sample_open(disk, STORE_READ);
    struct state state = {0};
    MUST(state_read(volume, &state));
    volume_abandon(volume);

    sample_parts parts = sample_list(disk);
    uint64_t random = 1;
    for (size_t i = 0; i < parts.count; i++) {
        const struct sample_part part = parts.items[i];
        struct memdev *copy = memdev_copy(disk);
        /* Data need not fill its last unit. */
        const uint64_t bytes = (part.units - (part.id.type == 0)) * UNIT_BYTES;
        memdev_flip(copy, part.addr * UNIT_BYTES + random_below(&random, bytes));
        const unsigned failures = read_all(copy, &state.live, part.id);
        if (part.id.type == BLOCK_TABLE)
            cr_assert_gt(failures, 0);
        else
            cr_assert_eq(failures, part.id.type != BLOCK_MAP, "type %d", part.id.type);
        memdev_free(copy);
    }
    cr_assert_gt(parts.count, 50);
    ARRAY_FREE(&parts);
    state_free(&state);
    memdev_free(disk);
}

Test(damage, a_flipped_byte_costs_only_what_depends_on_its_block)
{
    damage_each_part((struct sample_options){.files = 80});
    damage_each_part((struct sample_options){.files = 40, .max_keys = 3, .zstd_level = 1});
}

Test(damage, a_bad_page_leaves_the_rest_of_its_extent_and_can_be_overwritten)
{
    struct rig rig = rig_start((struct volume_settings){0});
    static uint8_t bytes[CHUNK_BYTES];
    uint8_t page[PAGE_BYTES];
    random_fill(1, 1, bytes, sizeof bytes);
    const inode_id file = rig_create(&rig, "file");
    MUST(file_write(rig.volume, file, 0, bytes, sizeof bytes, WRITE_NOW));
    MUST(volume_sync(rig.volume));
    memdev_flip(rig.disk, sample_find(rig.disk, 0, 0).addr * UNIT_BYTES + 5 * PAGE_BYTES + 9);

    for (size_t at = 0, done; at < sizeof bytes; at += PAGE_BYTES) {
        int err = file_read(rig.volume, file, at, page, sizeof page, &done);
        cr_assert_eq(err, at == 5 * PAGE_BYTES ? ERR_CHECKSUM : 0);
        cr_assert(err || memcmp(page, bytes + at, sizeof page) == 0);
    }
    /* A write to part of the page would give the bad bytes a good checksum. */
    cr_assert_eq(file_write(rig.volume, file, 5 * PAGE_BYTES + 100, "x", 1, WRITE_NOW),
                 ERR_CHECKSUM);
    cr_assert_eq(file_write(rig.volume, file, 5 * PAGE_BYTES, page, sizeof page, WRITE_NOW), 0);
    rig_end(&rig);
}

Test(damage, bytes_past_the_end_of_an_inline_file_never_show)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id file = rig_create(&rig, "file");
    MUST(file_write(rig.volume, file, 0, "abcd", 4, WRITE_NOW));
    for (struct op op = {.volume = rig.volume}; op_attempt(&op);) {
        struct inode inode;
        MUST(inode_read_live(rig.volume, file, &inode));
        inode.disk.size = put64(2);
        MUST(inode_write(rig.volume, &inode));
    }
    MUST(file_write(rig.volume, file, 4, "e", 1, WRITE_NOW));
    char found[5];
    size_t done;
    MUST(file_read(rig.volume, file, 0, found, sizeof found, &done));
    cr_assert(done == sizeof found && memcmp(found, "ab\0\0e", done) == 0);
    rig_end(&rig);
}

/* The block that lies there instead is sound, and of the same kind and owner. */
Test(damage, a_write_that_the_disk_lost_is_noticed)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct memdev *before = memdev_copy(rig.disk);
    struct rig other = {before, sample_open(before, STORE_WRITE)};
    rig_create(&rig, "wanted");
    rig_create(&other, "stale");
    MUST(volume_close(other.volume));
    MUST(volume_close(rig.volume));
    uint8_t page[PAGE_BYTES];
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        memdev_peek(rig.disk, super_offset(copy), page, sizeof page);
        memdev_poke(before, super_offset(copy), page, sizeof page);
    }
    struct volume *volume = sample_open(before, STORE_READ);
    struct attr attr;
    cr_assert_eq(namespace_lookup(volume, ROOT_ID, "stale", &attr), ERR_CHECKSUM);
    volume_abandon(volume);
    memdev_free(before);
    memdev_free(rig.disk);
}

Test(damage, any_one_superblock_copy_can_be_destroyed)
{
    struct rig rig = rig_start((struct volume_settings){0});
    for (unsigned commit = 0; commit < 3; commit++) {
        const uint64_t digest = digest_of(rig.disk);
        for (unsigned i = 0; i < 2 * SUPER_COPIES; i++) {
            struct memdev *copy = memdev_copy(rig.disk);
            if (i % 2)
                memdev_flip(copy, super_offset(i / 2) + offsetof(struct disk_super, sequence) + 1);
            else
                memdev_fill(copy, super_offset(i / 2), PAGE_BYTES, 0);
            cr_assert_eq(digest_of(copy), digest);
            rig_end(&(struct rig){copy, sample_open(copy, STORE_WRITE)}); /* which mends it */
        }
        rig_create(&rig, numbered(commit).text);
        MUST(volume_sync(rig.volume));
    }
    rig_end(&rig);
}

struct watch {
    struct memdev *disk;
    unsigned copies;
};

static int fail_to_read_copies(void *context, const struct call *call)
{
    const struct watch *watch = context;
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        if (call->kind == CALL_READ && call->offset == super_offset(copy) &&
            watch->copies & 1U << copy)
            return -EIO;
    return call_forward(&watch->disk->device, call);
}

Test(damage, read_errors_that_pass_do_not_cost_the_last_commit)
{
    struct rig rig = rig_start((struct volume_settings){0});
    rig_create(&rig, "file");
    MUST(volume_close(rig.volume));
    const uint64_t digest = digest_of(rig.disk);
    for (unsigned copies = 0; copies < 1U << SUPER_COPIES; copies++) {
        struct watch watch = {memdev_copy(rig.disk), copies};
        struct tap tap;
        struct error error;
        tap_init(&tap, &watch.disk->device, fail_to_read_copies, &watch);
        int err = volume_open(&tap.device, STORE_WRITE, MIB, &rig.volume, &error);
        if (!err) {
            MUST(store_set_cap(volume_store(rig.volume), 0)); /* something to commit */
            MUST(volume_close(rig.volume));
        }
        cr_assert_eq(digest_of(watch.disk), digest, "copies %#x", copies);
        cr_assert_eq(err, copies & copies >> 2 ? -EIO : 0);
        memdev_free(watch.disk);
    }
    memdev_free(rig.disk);
}

static int check_super_writes(void *context, const struct call *call)
{
    static unsigned unflushed;
    struct watch *watch = context;
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        if (call->kind == CALL_WRITE && call->offset == super_offset(copy))
            unflushed |= 1U << copy;
    cr_assert_leq(__builtin_popcount(unflushed), 1);
    if (call->kind == CALL_FLUSH) {
        watch->copies |= unflushed;
        unflushed = 0;
    }
    return call_forward(&watch->disk->device, call);
}

/* After a failed flush, the copies that a mount reads may be in the host's cache alone. */
Test(damage, a_mount_writes_both_copies_of_the_last_commit_again_one_at_a_time)
{
    struct rig rig = rig_start((struct volume_settings){0});
    MUST(volume_close(rig.volume));
    struct watch written = {rig.disk, 0};
    struct tap tap;
    struct error error;
    tap_init(&tap, &rig.disk->device, check_super_writes, &written);
    MUST(volume_open(&tap.device, STORE_WRITE, MIB, &rig.volume, &error));
    cr_assert_eq(written.copies, super_copies(get64(volume_store(rig.volume)->super.sequence)));
    rig_end(&rig);
}
