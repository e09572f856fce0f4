/* Letting go of shared data on a full image: it frees nothing, and changes the reference table. */

#include "tests/support/random.h"
#include "tests/support/rig.h"

#include "history/snapshot.h"
#include "volume/copy.h"

#include <criterion/criterion.h>

/* With few keys in a node, their entries fill several times more nodes than the reserve has. */
#define EXTENTS 1500U
#define MAX_KEYS 7U

static inode_id copy_of(struct rig *rig, inode_id from, const char *name)
{
    const inode_id to = rig_create(rig, name);
    uint64_t done;
    MUST(copy_range(rig->volume, &(struct file_copy){from, to, .size = MAX_FILE_BYTES}, &done));
    return to;
}

static int truncate_to(struct rig *rig, inode_id file, uint64_t size)
{
    return attr_set(rig->volume, file, &(struct attr_change){SET_SIZE, .size = size}, NULL);
}

static void fill(struct rig *rig, bool host_is_full)
{
    if (host_is_full)
        rig->disk->host_bytes = rig->disk->backed_bytes;
    for (unsigned i = 0; rig_write(rig, numbered(i).text, i, i ? 400 : 64 * MIB) > 0 || i == 0; i++)
        continue;
}

/* Three files that share all their data, so that each entry outlasts any one of them. */
static inode_id start_with_three(struct rig *rig, uint64_t cap_bytes)
{
    *rig = rig_start((struct volume_settings){.cap_bytes = cap_bytes, .max_keys = MAX_KEYS});
    const inode_id original = rig_create(rig, "original");
    rig_fragment(rig->volume, original, EXTENTS);
    copy_of(rig, original, "second");
    return copy_of(rig, original, "third");
}

static void truncates(uint64_t cap_bytes, bool reopen)
{
    struct rig rig;
    const inode_id third = start_with_three(&rig, cap_bytes);
    if (reopen)
        rig_reopen(&rig);
    fill(&rig, cap_bytes == 0);
    MUST(volume_sync(rig.volume));
    cr_assert_eq(truncate_to(&rig, third, 0), 0);
    rig_end(&rig);
}

Test(shared, a_copy_can_be_truncated_on_a_full_image)
{
    truncates(16 * MIB, false);
    truncates(16 * MIB, true);
    truncates(0, true);
}

Test(shared, copies_can_be_rolled_back_on_a_full_image)
{
    struct rig rig;
    const inode_id third = start_with_three(&rig, 16 * MIB);
    MUST(snapshot_create(rig.volume, "three"));
    const uint64_t used = used_bytes(rig.volume);
    copy_of(&rig, third, "fourth");
    fill(&rig, false);
    rig_reopen(&rig);
    cr_assert_eq(snapshot_rollback(rig.volume, "three"), 0);
    rig_reopen(&rig);
    cr_assert_eq(used_bytes(rig.volume), used);
    rig_end(&rig);
}

static uint64_t available_bytes(struct volume *volume)
{
    struct volume_info info;
    volume_info(volume, &info);
    return info.available_bytes;
}

Test(shared, the_reserve_follows_the_table_and_is_not_shown_as_available)
{
    struct rig rig;
    const inode_id third = start_with_three(&rig, 16 * MIB);
    const uint64_t available = available_bytes(rig.volume);
    volume_set_batch(rig.volume, true);
    MUST(volume_sync(rig.volume));
    MUST(namespace_unlink(rig.volume, ROOT_ID, "original"));
    MUST(truncate_to(&rig, third, 0));
    cr_assert_eq(rig.volume->store.extra_reserve_units, 0);
    MUST(volume_discard(rig.volume));
    cr_assert_eq(available_bytes(rig.volume), available);
    rig_reopen(&rig);
    cr_assert_eq(available_bytes(rig.volume), available);

    fill(&rig, false);
    cr_assert_lt(available_bytes(rig.volume), 256 * KIB);
    cr_assert_gt(rig.volume->store.extra_reserve_units * UNIT_BYTES, MIB);
    rig_end(&rig);
}

/* Entries that follow each other in the dead list then lie far apart in the table. */
Test(shared, a_snapshot_of_scattered_copies_can_be_deleted_when_nothing_else_can)
{
    const unsigned extents = 2000;
    struct rig rig = rig_start((struct volume_settings){.cap_bytes = 48 * MIB, .max_keys = 3});
    const inode_id original = rig_create(&rig, "original");
    inode_id parts[2 * TABLE_SLOTS];
    rig_fragment(rig.volume, original, extents);
    copy_of(&rig, original, "second");
    for (uint64_t i = 0, done; i < COUNT_OF(parts); i++) {
        const uint64_t from = random_mix(i) % (extents - 1) * 2 * PAGE_BYTES;
        parts[i] = rig_create(&rig, numbered(1000000 + (unsigned)i).text);
        MUST(copy_range(rig.volume, &(struct file_copy){original, parts[i], from, 0, PAGE_BYTES},
                        &done));
    }
    MUST(snapshot_create(rig.volume, "all"));
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        MUST(truncate_to(&rig, parts[i], 0));
    fill(&rig, false);
    int err = 0;
    for (uint64_t left = extents; !err && left > 0; left--)
        err = truncate_to(&rig, original, (left - 1) * 2 * PAGE_BYTES);
    cr_assert_eq(err, -ENOSPC);
    cr_assert_eq(snapshot_delete(rig.volume, "all"), 0);
    rig_end(&rig);
}
