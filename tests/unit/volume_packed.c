/* Deleting from a full image whose blocks are packed, and whose files share their data. */

#include "tests/support/random.h"
#include "tests/support/rig.h"

#include "store/squeeze.h"
#include "volume/copy.h"

#include <criterion/criterion.h>
#include <stdio.h>

struct packed {
    struct rig rig;

    unsigned files, directories;
    inode_id directory_ids[1000];
};

/* Directories differ in size and in the length of their names, so their nodes come in every size.
 */
static inode_id place_of(const struct packed *image, unsigned file, char name[MAX_NAME + 1])
{
    const unsigned count = image->directories;
    REQUIRE(count > 0);
    const uint64_t dir = random_mix(file) % count * (random_mix(~file) % count) / count;
    uint64_t random = file;
    int length = sprintf(name, "%u-", file);
    for (uint64_t more = (count - dir) * 50 / count; more > 0; more--)
        name[length++] = (char)('0' + random_below(&random, 70));
    name[length] = 0;
    return image->directory_ids[dir];
}

static void fill(struct packed *image, bool host_is_full)
{
    struct rig *rig = &image->rig;
    if (host_is_full)
        rig->disk->host_bytes = rig->disk->backed_bytes;
    for (unsigned i = 0; rig_write(rig, numbered(i).text, i, i ? 400 : 64 * MIB) > 0 || i == 0; i++)
        continue;
    MUST(volume_settle(rig->volume));
    if (host_is_full)
        rig->disk->host_bytes = rig->disk->backed_bytes;
}

/* Every file is a copy of one, so deleting any but the last frees no data. */
static struct packed build(unsigned files, uint64_t cap_bytes)
{
    struct packed image = {.rig = rig_start((struct volume_settings){.cap_bytes = cap_bytes}),
                           .files = files,
                           .directories = files / 160};
    struct volume *volume = image.rig.volume;
    struct attr attr, original;

    rig_write(&image.rig, "original", 1, 1000);
    MUST(namespace_lookup(volume, ROOT_ID, "original", &original));
    volume_set_batch(volume, true);
    volume->store.packing = true;
    for (unsigned i = 0; i < image.directories; i++) {
        MUST(namespace_create(volume, ROOT_ID, numbered(1000000 + i).text,
                              &(struct new_inode){.mode = S_IFDIR | 0755}, &attr));
        image.directory_ids[i] = attr.stat.st_ino;
    }
    for (unsigned i = 0; i < files; i++) {
        char name[MAX_NAME + 1];
        uint64_t done;

        MUST(namespace_create(volume, place_of(&image, i, name), name,
                              &(struct new_inode){.mode = S_IFREG | 0644}, &attr));
        MUST(copy_range(volume,
                        &(struct file_copy){original.stat.st_ino, attr.stat.st_ino, .size = 1000},
                        &done));
    }
    MUST(store_spill(&volume->store));
    volume->store.packing = false;
    volume_set_batch(volume, false);
    MUST(volume_settle(volume));
    fill(&image, cap_bytes == 0);
    return image;
}

/* Takes every `stride`th file, again and again, so that each deletion changes other blocks. */
static void delete_files(struct packed *image, unsigned count, unsigned stride,
                         unsigned refill_every)
{
    struct volume *volume = image->rig.volume;
    for (unsigned first = 0, done = 0; done < count; first++) {
        for (unsigned i = first; i < image->files; i += stride) {
            char name[MAX_NAME + 1];

            const int err = namespace_unlink(volume, place_of(image, i, name), name);
            cr_assert_eq(err, 0, "deletion %u: %s", done, error_text(err));
            if (++done % refill_every == 0)
                for (unsigned filler = 0;
                     rig_write(&image->rig, numbered(2000000 + done * 100 + filler).text, 1, 400) >
                     0;
                     filler++)
                    continue;
        }
    }
    rig_expect(&image->rig, "original", 1, 1000);
    rig_end(&image->rig);
}

Test(packed, deleting_works_at_the_cap)
{
    struct packed image = build(12000, 4 * MIB);
    delete_files(&image, image.files, TABLE_SLOTS, UINT32_MAX);
}

Test(packed, deleting_works_where_it_seldom_comes_back_to_a_block)
{
    struct packed image = build(100000, 24 * MIB);
    delete_files(&image, 2500, 997, UINT32_MAX);
}

Test(packed, deleting_works_on_a_full_host)
{
    struct packed image = build(12000, 0);
    delete_files(&image, 6000, TABLE_SLOTS, UINT32_MAX);
}

Test(packed, deleting_works_while_others_take_what_it_frees)
{
    struct packed image = build(12000, 4 * MIB);
    delete_files(&image, 6000, TABLE_SLOTS, 50);
}

Test(packed, a_block_finds_a_gap_in_a_group_that_is_not_loaded)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct space *space = &rig.volume->store.space;
    struct squeeze knows_no_gap = {.space = space};
    uint64_t first, addr;
    store_lock(&rig.volume->store);
    MUST(space_take(space, PAGE_UNITS - 2, &first));
    MUST(space_take_page(space, RESERVE_ALL, &addr));
    const uint64_t used = space->map.used;
    MUST(squeeze_block(&knows_no_gap, 2, &addr));
    cr_assert_eq(addr, first + PAGE_UNITS - 2);
    cr_assert_eq(space->map.used, used - PAGE_UNITS + 2);
    space_free_now(space, first, PAGE_UNITS);
    store_unlock(&rig.volume->store);
    rig_end(&rig);
}
