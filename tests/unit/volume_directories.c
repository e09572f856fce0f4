/* Equal hashes, and listings of a directory that changes. */
#include "tests/support/random.h"
#include "tests/support/rig.h"

#include <criterion/criterion.h>

#define NAMES 1200U

struct lister {
    uint64_t after;
    unsigned budget;
    unsigned seen[NAMES];
    unsigned most_equal; /* the longest run of one hash */
};

static int note(void *context, const struct listed *entry)
{
    struct lister *lister = context;
    REQUIRE(entry->key > lister->after && entry->key < INT64_MAX);
    lister->after = entry->key;
    lister->seen[strtoul(entry->name, NULL, 10)]++;
    lister->most_equal = (unsigned)max_u64(lister->most_equal, (entry->key & ORDINAL_MASK) + 1);
    return --lister->budget == 0;
}

static bool exists(struct rig *rig, unsigned number)
{
    struct attr attr;
    int err = namespace_lookup(rig->volume, ROOT_ID, numbered(number).text, &attr);
    REQUIRE(err == 0 || err == -ENOENT);
    return err == 0;
}

static void holds_equal_hashes(unsigned max_keys)
{
    struct rig rig = rig_start((struct volume_settings){.max_keys = max_keys, .hash_bits = 1});
    for (unsigned i = 0; i < NAMES; i++)
        rig_create(&rig, numbered(i).text);
    for (unsigned i = 0; i < NAMES; i += 3)
        MUST(namespace_unlink(rig.volume, ROOT_ID, numbered(i).text));
    for (unsigned i = 0; i < NAMES; i += 6)
        rig_create(&rig, numbered(i).text);
    rig_reopen(&rig);

    struct lister lister = {.budget = NAMES};
    cr_assert_eq(namespace_list(rig.volume, ROOT_ID, 0, false, note, &lister), 0);
    const size_t smallest_entry = sizeof(le64) + sizeof(struct disk_dirent) + 1 + sizeof(le16);
    cr_assert_gt(lister.most_equal, BODY_BYTES / smallest_entry);
    for (unsigned i = 0; i < NAMES; i++) {
        const bool present = i % 6 != 3;
        cr_assert(lister.seen[i] == present && exists(&rig, i) == present, "name %u", i);
    }
    rig_end(&rig);
}

Test(directory, holds_more_equal_hashes_than_a_node)
{
    holds_equal_hashes(0);
    holds_equal_hashes(3);
}

static void lists_stably(struct volume_settings settings)
{
    struct rig rig = rig_start(settings);
    for (unsigned i = 0; i < NAMES; i += 2)
        rig_create(&rig, numbered(i).text);
    struct lister lister = {0};
    uint64_t random = settings.max_keys;
    /* Every fourth name is left alone, while the others come and go. */
    do {
        for (unsigned i = 0; i < 10; i++) {
            unsigned number = (unsigned)random_below(&random, NAMES);
            if (number % 4 && exists(&rig, number))
                MUST(namespace_unlink(rig.volume, ROOT_ID, numbered(number).text));
            else if (number % 4)
                rig_create(&rig, numbered(number).text);
        }
        if (random_percent(&random, 2))
            rig_reopen(&rig);
        lister.budget = 1 + (unsigned)random_below(&random, 5);
    } while (namespace_list(rig.volume, ROOT_ID, lister.after, true, note, &lister) == 1);
    for (unsigned i = 0; i < NAMES; i += 4)
        cr_assert_eq(lister.seen[i], 1, "name %u was listed %u times", i, lister.seen[i]);
    rig_end(&rig);
}

Test(directory, a_listing_returns_each_untouched_entry_once)
{
    lists_stably((struct volume_settings){0});
    lists_stably((struct volume_settings){.max_keys = 3});
    lists_stably((struct volume_settings){.max_keys = 4, .hash_bits = 3});
}

Test(directory, owns_no_node_when_empty)
{
    struct rig rig = rig_start((struct volume_settings){0});
    cr_assert_eq(held_bytes(rig.volume, ROOT_ID), 0);
    rig_create(&rig, "name");
    cr_assert_eq(held_bytes(rig.volume, ROOT_ID), PAGE_BYTES);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "name"));
    cr_assert_eq(held_bytes(rig.volume, ROOT_ID), 0);
    rig_end(&rig);
}

Test(directory, refuses_names_that_a_path_cannot_hold)
{
    struct rig rig = rig_start((struct volume_settings){0});
    char name[MAX_NAME + 2] = "";
    memset(name, 'n', MAX_NAME + 1);
    inode_id file;
    cr_assert_eq(rig_try_create(&rig, name, &file), -ENAMETOOLONG);
    static const char *const invalid[] = {"", ".", "..", "a/b"};
    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        cr_assert_eq(rig_try_create(&rig, invalid[i], &file), -EINVAL);
    rig_end(&rig);
}

Test(directory, a_rename_and_the_node_that_it_leaves_are_one_operation)
{
    struct rig rig = rig_start((struct volume_settings){0});
    const inode_id file = rig_create(&rig, "0");
    struct new_inode left = {.mode = 0}; /* of no type */
    cr_assert_eq(namespace_rename(rig.volume, ROOT_ID, "0", ROOT_ID, "1", 0, &left), -EINVAL);
    cr_assert(exists(&rig, 0) && !exists(&rig, 1));
    left.mode = S_IFCHR;
    cr_assert_eq(namespace_rename(rig.volume, ROOT_ID, "0", ROOT_ID, "1", 0, &left), 0);
    struct attr attr;
    cr_assert(namespace_lookup(rig.volume, ROOT_ID, "0", &attr) == 0 && S_ISCHR(attr.stat.st_mode));
    cr_assert(namespace_lookup(rig.volume, ROOT_ID, "1", &attr) == 0 && attr.stat.st_ino == file);
    rig_end(&rig);
}
