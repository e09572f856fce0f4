/* Reading and writing, by path and through open files. */
#include "tests/library/common.h"

#include "tests/support/random.h"

LIBRARY_SUITE(files);

static void assert_holds(const char *path, const uint8_t *expected, size_t expected_size)
{
    void *data;
    size_t size;
    WORKS(btreefs_read_file(image, path, &data, &size));
    cr_assert(size == expected_size && memcmp(data, expected, size) == 0, "%s differs", path);
    cr_assert_eq(((char *)data)[size], 0);
    free(data);
}

Test(files, every_size_comes_back_whatever_it_replaces)
{
    static const size_t sizes[] = {0, 1, 116, 117, 4096, 4097, 131072, 131073, 1000000};
    static uint8_t data[1000000];
    foreach (compress, "none", "zstd") {
        start_over(&(struct btreefs_options){.compress = compress});
        for (size_t i = 0; i < COUNT_OF(sizes) * COUNT_OF(sizes); i++) {
            const size_t old = sizes[i / COUNT_OF(sizes)], size = sizes[i % COUNT_OF(sizes)];
            WORKS(btreefs_write_file(image, "file", noise(i, old), old, 0));
            random_fill(i, 8, data, size);
            WORKS(btreefs_write_file(image, "file", data, size, 0));
            assert_holds("file", data, size);
        }
        reopen(BTREEFS_READ);
        assert_holds("file", data, sizeof data);
        close_and_check();
    }
}

Test(files, random_writes_and_truncations_agree_with_memory)
{
    static uint8_t model[600000], piece[200000];
    foreach (compress, "none", "zstd") {
        uint64_t seed = 1, size = 0;
        start_over(&(struct btreefs_options){.compress = compress});
        memset(model, 0, sizeof model);
        put("file", "");
        for (int step = 0; step < 200; step++) {
            const size_t at = random_below(&seed, sizeof model - sizeof piece),
                         count = 1 + random_below(&seed, step % 2 ? 300 : sizeof piece);
            size_t done;
            WORKS(btreefs_read(image, "file", at, piece, count, &done));
            cr_assert(done == min_u64(count, size - min_u64(size, at)) &&
                      memcmp(piece, model + at, done) == 0);
            if (step % 10 == 9) {
                WORKS(btreefs_truncate(image, "file", size = at));
                memset(model + at, 0, sizeof model - at);
                WORKS(btreefs_commit(image));
            } else {
                random_fill(seed, 8, model + at, count);
                WORKS(btreefs_write(image, "file", at, model + at, count));
                size = max_u64(size, at + count);
            }
        }
        assert_holds("file", model, size);
        close_and_check();
    }
}

Test(files, read_into_gives_the_size_also_of_a_file_that_does_not_fit)
{
    char buffer[8] = "-------";
    size_t size;
    put("file", "text");
    GIVES(-ERANGE, btreefs_read_into(image, "file", buffer, 3, &size));
    cr_assert(size == 4 && strcmp(buffer, "-------") == 0);
    GIVES(-ERANGE, btreefs_read_into(image, "file", NULL, 0, &size));
    WORKS(btreefs_read_into(image, "file", buffer, 4, &size));
    cr_assert(size == 4 && strcmp(buffer, "text---") == 0);
}

Test(files, a_gap_is_a_hole)
{
    const uint64_t far = UINT64_C(1) << 40;
    char bytes[8];
    size_t done;
    put("file", "");
    WORKS(btreefs_write(image, "file", far, "end", 3));
    cr_assert(stat_of("file").size == far + 3 && stat_of("file").stored_bytes < 65536);
    WORKS(btreefs_read(image, "file", far - 2, bytes, sizeof bytes, &done));
    cr_assert(done == 5 && memcmp(bytes, "\0\0end", 5) == 0);
}

Test(files, offsets_at_the_limits_do_not_wrap)
{
    char bytes[8];
    size_t done = 1;
    put("file", "text");
    char *before = describe_image();
    WORKS(btreefs_read(image, "file", UINT64_MAX - 1, bytes, sizeof bytes, &done));
    cr_assert_eq(done, 0);
    GIVES(-EFBIG, btreefs_write(image, "file", UINT64_MAX - 1, "text", 4));
    GIVES(-EFBIG, btreefs_write(image, "file", INT64_MAX, "text", 4));
    GIVES(-EFBIG, btreefs_truncate(image, "file", UINT64_MAX));
    WORKS(btreefs_write(image, "file", 100, NULL, 0));
    assert_unchanged(before);
    WORKS(btreefs_write_file(image, "empty", NULL, 0, 0));
    WORKS(btreefs_read(image, "file", 0, NULL, 0, &done));
}

Test(files, replacing_keeps_owner_mode_and_other_names)
{
    put("file", "old text");
    cr_assert_eq(stat_of("file").mode, S_IFREG | 0644);
    WORKS(btreefs_link(image, "file", "twin"));
    WORKS(btreefs_set_stat(image, "file", 0, BTREEFS_SET_MODE | BTREEFS_SET_UID | BTREEFS_SET_MTIME,
                           &(struct btreefs_stat){.mode = 0, .uid = 77}));
    put("file", "new");
    cr_assert_str_eq(contents("twin"), "new");
    const struct btreefs_stat stat = stat_of("file");
    cr_assert(stat.mode == S_IFREG && stat.uid == 77 && stat.links == 2 && stat.mtime.seconds > 0);
}

Test(files, what_is_no_regular_file_has_no_contents)
{
    btreefs_file *file;
    void *data;
    size_t size;
    sh("mkdir src; mkfifo src/fifo");
    WORKS(btreefs_import(image, "src", "/", NULL));
    GIVES(-EINVAL, btreefs_read_file(image, "fifo", &data, &size));
    cr_assert_null(data);
    GIVES(-EINVAL, btreefs_write_file(image, "fifo", "x", 1, 0));
    GIVES(-EINVAL, btreefs_write(image, "fifo", 0, "x", 1));
    GIVES(-EINVAL, btreefs_truncate(image, "fifo", 0));
    GIVES(-EINVAL, btreefs_file_open(image, "fifo", 0, &file));
    GIVES(-EINVAL, btreefs_file_open(image, "fifo", BTREEFS_TRUNCATE, &file));
}

Test(files, an_open_file_outlives_its_names)
{
    btreefs_file *file;
    struct btreefs_stat stat;
    char bytes[16];
    size_t done;
    uint64_t end;
    WORKS(btreefs_file_open(image, "a/b/file", BTREEFS_CREATE | BTREEFS_PARENTS, &file));
    WORKS(btreefs_file_write(file, 0, "one two", 7));
    WORKS(btreefs_rename(image, "a/b/file", "moved", 0));
    WORKS(btreefs_file_truncate(file, 3));
    cr_assert_str_eq(contents("moved"), "one");
    WORKS(btreefs_remove(image, "moved", 0));
    put("moved", "another");
    WORKS(btreefs_commit(image));
    WORKS(btreefs_file_append(file, "!", 1, &end));
    WORKS(btreefs_file_read(file, 1, bytes, sizeof bytes, &done));
    WORKS(btreefs_file_stat(file, &stat));
    cr_assert(end == 4 && done == 3 && memcmp(bytes, "ne!", 3) == 0);
    cr_assert(stat.size == 4 && stat.links == 0 && stat.mode == (S_IFREG | 0644));
    cr_assert_str_eq(contents("moved"), "another");

    btreefs_file_close(file);
    struct btreefs_info info;
    WORKS(btreefs_get_info(image, &info));
    cr_assert_eq(info.inodes, 4);
    close_and_check();
}

Test(files, read_many_tries_every_request_and_gives_the_first_error)
{
    put("dir/one", "1");
    put("two", "22");
    struct btreefs_request requests[] = {{.path = "dir/one"},
                                         {.path = "missing"},
                                         {.path = "dir"},
                                         {.path = "two"},
                                         {.path = "two"}};
    GIVES(-ENOENT, btreefs_read_many(image, requests, COUNT_OF(requests)));
    MESSAGE_HAS("missing");
    cr_assert(requests[1].error == -ENOENT && requests[2].error == -EISDIR);
    cr_assert(!requests[1].data && !requests[2].data);
    cr_assert(requests[0].error == 0 && requests[0].size == 1 && requests[4].size == 2);
    cr_assert_str_eq(requests[0].data, "1");
    cr_assert_str_eq(requests[3].data, "22");
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        free(requests[i].data);
    WORKS(btreefs_read_many(image, NULL, 0));
}
