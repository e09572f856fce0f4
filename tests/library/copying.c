/* Copies within an image. */
#include "tests/library/common.h"

LIBRARY_SUITE(copying);

static uint64_t used(void)
{
    struct btreefs_info info;
    WORKS(btreefs_get_info(image, &info));
    return info.used_bytes;
}

static void assert_bytes(const char *path, const void *expected, size_t expected_size)
{
    void *data;
    size_t size;
    WORKS(btreefs_read_file(image, path, &data, &size));
    cr_assert(size == expected_size && memcmp(data, expected, size) == 0, "%s differs", path);
    free(data);
}

Test(copying, a_copy_takes_no_space_and_outlives_its_source)
{
    const size_t size = 4 * MEGABYTE + 7;
    WORKS(btreefs_write_file(image, "from", noise(1, size), size, 0));
    WORKS(btreefs_snapshot_create(image, "then"));
    const uint64_t before = used();
    WORKS(btreefs_copy_file(image, NULL, "from", "new/live", BTREEFS_PARENTS));
    put("from", "other");
    WORKS(btreefs_copy_file(image, "then", "from", "old", 0));
    cr_assert_lt(used(), before + size / 40);
    WORKS(btreefs_snapshot_delete(image, "then", 0));
    WORKS(btreefs_write_file(image, "filler", noise(2, size), size, 0));
    reopen(BTREEFS_READ);
    foreach (path, "new/live", "old")
        assert_bytes(path, noise(1, size), size);
    close_and_check();
}

Test(copying, a_refusal_changes_nothing)
{
    put("dir/file", "text");
    put("other", "more");
    WORKS(btreefs_link(image, "other", "link"));
    char *before = describe_image();
    GIVES(-EINVAL, btreefs_copy_file(image, NULL, "other", "link", 0));
    GIVES(-EISDIR, btreefs_copy_file(image, NULL, "dir", "other", 0));
    GIVES(-EISDIR, btreefs_copy_file(image, NULL, "other", "dir", 0));
    GIVES(-ENOENT, btreefs_copy_file(image, NULL, "absent", "other", 0));
    GIVES(-ENOENT, btreefs_copy_file(image, "absent", "dir/file", "other", 0));
    GIVES(-EEXIST, btreefs_copy_file(image, NULL, "dir/file", "other", BTREEFS_EXCLUSIVE));
    assert_unchanged(before);
}

Test(copying, ranges_at_any_offsets_agree_with_memory)
{
    static const uint64_t edges[] = {0, 1, 116, 4096, 5000, 131072, 135168, 136072, 300000};
    static uint8_t source[300000], model[600000];
    for (size_t i = 0; i < sizeof source; i++)
        source[i] = (uint8_t)(1 + i / 97 % 255);
    foreach (compress, "none", "zstd") {
        start_over(&(struct btreefs_options){.compress = compress});
        WORKS(btreefs_write_file(image, "from", source, sizeof source, 0));
        btreefs_file *from, *to;
        WORKS(btreefs_file_open(image, "from", 0, &from));
        WORKS(btreefs_file_open(image, "to", BTREEFS_CREATE, &to));
        const size_t count = COUNT_OF(edges);
        uint64_t length = 0, done;
        memset(model, 0, sizeof model);
        for (size_t i = 0; i < count * count * count; i++) {
            const uint64_t start = edges[i % count], at = edges[i / count / count],
                           size = edges[i / count % count];
            WORKS(btreefs_file_copy(from, start, to, at, size, &done));
            cr_assert_eq(done, min_u64(size, sizeof source - start));
            memcpy(model + at, source + start, done);
            length = done ? max_u64(length, at + done) : length;
            assert_bytes("to", model, length);
        }
        GIVES(-EINVAL, btreefs_file_copy(from, 0, from, 4096, 8192, &done));
        btreefs_file_close(from);
        btreefs_file_close(to);
        assert_bytes("from", source, sizeof source);
        close_and_check();
    }
}
