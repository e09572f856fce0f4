/* Decompressing the next file of a directory before it is asked for. */
#include "names/readahead.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "volume/volume.h"

#include <criterion/criterion.h>

#define FILES 8U
#define FILE_BYTES 20000U

struct listing {
    unsigned count;
    inode_id files[FILES];
};

static int note(void *context, const struct listed *entry)
{
    struct listing *listing = context;
    listing->files[listing->count++] = entry->id;
    return 0;
}

static void put(struct rig *rig, inode_id file, uint64_t seed)
{
    uint8_t bytes[FILE_BYTES];
    random_fill(seed, 8, bytes, sizeof bytes);
    MUST(file_write(rig->volume, file, 0, bytes, sizeof bytes, WRITE_NOW));
    MUST(volume_settle(rig->volume));
}

/* Reads as a mount does. */
static int get(struct rig *rig, inode_id file, uint64_t seed)
{
    uint8_t found[FILE_BYTES], expected[FILE_BYTES];
    size_t done;
    TRY(file_read(rig->volume, file, 0, found, sizeof found, &done));
    random_fill(seed, 8, expected, sizeof expected);
    cr_assert(done == sizeof found && memcmp(found, expected, done) == 0);
    readahead_next_file(rig->volume, file);
    return 0;
}

/* Each file's seed is its place in the listing. */
static struct rig start(struct listing *listing)
{
    struct rig rig = rig_start((struct volume_settings){.zstd_level = DEFAULT_ZSTD_LEVEL});
    for (unsigned i = 0; i < FILES; i++)
        rig_create(&rig, numbered(i).text);
    MUST(namespace_list(rig.volume, ROOT_ID, 0, false, note, listing));
    for (unsigned i = 0; i < FILES; i++)
        put(&rig, listing->files[i], i);
    return rig;
}

/* With the image wiped, only what was got ready can be read. */
static int get_after_wiping(const unsigned before[3], unsigned last)
{
    struct listing listing = {0};
    struct rig rig = start(&listing);
    for (unsigned i = 0; i < 3; i++)
        MUST(get(&rig, listing.files[before[i]], before[i]));
    memdev_fill(rig.disk, 0, rig.disk->device.length, 0);
    int err = get(&rig, listing.files[last], last);
    volume_abandon(rig.volume);
    memdev_free(rig.disk);
    return err;
}

Test(ahead, only_a_reader_that_follows_the_listing_has_the_next_file_got_ready)
{
    cr_assert_eq(get_after_wiping((unsigned[]){0, 1, 2}, 3), 0);
    cr_assert_eq(get_after_wiping((unsigned[]){5, 0, 2}, 3), ERR_CHECKSUM);
}

Test(ahead, a_file_that_changes_after_it_was_got_ready_reads_as_changed)
{
    struct listing listing = {0};
    struct rig rig = start(&listing);
    for (unsigned i = 0; i < FILES; i++) {
        put(&rig, listing.files[i], FILES + i);
        cr_assert_eq(get(&rig, listing.files[i], FILES + i), 0);
    }
    rig_end(&rig);
}
