/* Images at their cap. */
#include "tests/library/common.h"

LIBRARY_SUITE(full);

static const struct btreefs_options capped = {.cap_bytes = 4 * MEGABYTE};

Test(full, a_write_that_does_not_fit_changes_nothing)
{
    const size_t size = 6 * MEGABYTE;
    btreefs_file *file;
    foreach (compress, "none", "zstd") {
        start_over(&(struct btreefs_options){.cap_bytes = capped.cap_bytes, .compress = compress});
        WORKS(btreefs_write_file(image, "old", noise(1, 300000), 300000, 0));
        WORKS(btreefs_commit(image));
        WORKS(btreefs_write_file(image, "young", noise(2, 300000), 300000, 0));
        char *before = describe_image();
        const uint8_t *data = noise(3, size);
        GIVES(-ENOSPC, btreefs_write_file(image, "new", data, size, 0));
        foreach (path, "old", "young") {
            GIVES(-ENOSPC, btreefs_write_file(image, path, data, size, 0));
            GIVES(-ENOSPC, btreefs_write(image, path, 1000, data, size));
            WORKS(btreefs_file_open(image, path, 0, &file));
            GIVES(-ENOSPC, btreefs_file_append(file, data, size, NULL));
            btreefs_file_close(file);
        }
        assert_unchanged(before);
        WORKS(btreefs_write_file(image, "fits", data, 2 * MEGABYTE, 0));
        close_and_check();
    }
}

static int fill(void)
{
    int count = 0, err;
    while ((err = btreefs_write_file(image, format("dir/%d", count), noise(count, 3000), 3000,
                                     BTREEFS_PARENTS)) == 0)
        count++;
    GIVES(-ENOSPC, err);
    return count;
}

Test(full, nothing_is_committed_to_make_room)
{
    start_over(&capped);
    WORKS(btreefs_write_file(image, "old", noise(1, 2 * MEGABYTE), 2 * MEGABYTE, 0));
    WORKS(btreefs_commit(image));
    char *before = describe_image();
    WORKS(btreefs_remove(image, "old", 0));
    GIVES(-ENOSPC, btreefs_write_file(image, "new", noise(2, 2 * MEGABYTE), 2 * MEGABYTE, 0));
    fill();
    btreefs_abandon(image);
    WORKS(btreefs_open("img", BTREEFS_WRITE, NULL, &image));
    assert_unchanged(before);

    WORKS(btreefs_remove(image, "old", 0));
    WORKS(btreefs_commit(image));
    WORKS(btreefs_write_file(image, "new", noise(2, 2 * MEGABYTE), 2 * MEGABYTE, 0));
}

Test(full, all_that_was_taken_is_committed_and_can_be_removed_again)
{
    start_over(&capped);
    const int count = fill();
    char *before = describe_image();
    reopen(BTREEFS_WRITE);
    assert_unchanged(before);
    int err;
    for (int tries = 0;
         (err = btreefs_remove(image, "dir", BTREEFS_RECURSIVE)) == -ENOSPC && tries < 100; tries++)
        WORKS(btreefs_commit(image));
    WORKS(err);
    WORKS(btreefs_commit(image));
    cr_assert(count > 500 && fill() > count * 9 / 10);
    close_and_check();
    cr_assert_leq(sh_number("stat -c %%s img"), (long long)capped.cap_bytes);
}

Test(full, deleting_a_snapshot_makes_room)
{
    start_over(&capped);
    WORKS(btreefs_write_file(image, "old", noise(1, 2 * MEGABYTE), 2 * MEGABYTE, 0));
    WORKS(btreefs_snapshot_create(image, "holder"));
    WORKS(btreefs_remove(image, "old", 0));
    fill();
    WORKS(btreefs_snapshot_delete(image, "holder", 0));
    WORKS(btreefs_write_file(image, "new", noise(2, MEGABYTE), MEGABYTE, 0));
    close_and_check();
}
