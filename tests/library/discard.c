/* Dropping what was not committed, and going on with the handle. */
#include "tests/library/common.h"

#include <pthread.h>
#include <stdatomic.h>

LIBRARY_SUITE(discard);

static void write_many(const char *top, int count)
{
    for (int i = 0; i < count; i++)
        WORKS(btreefs_write_file(image, format("%s/%d/%d", top, i % 50, i), noise(i, 700), 700,
                                 BTREEFS_PARENTS));
}

Test(discard, goes_back_to_the_last_commit_however_much_has_left_the_cache)
{
    start_over(&(struct btreefs_options){.cache_bytes = 1, .compress = "zstd"});
    for (int round = 0; round < 3; round++) {
        write_many(round == 1 ? "one" : "other", 100 + round);
        WORKS(round == 1 ? btreefs_snapshot_create(image, "s") : btreefs_commit(image));
        char *before = describe_image();
        WORKS(btreefs_remove(image, "other", BTREEFS_RECURSIVE));
        write_many("dropped", 1000);
        WORKS(btreefs_write(image, "dropped/0/0", 5000, "more", 4));
        WORKS(btreefs_discard(image));
        assert_unchanged(before);
    }
    put("last", "text");
    reopen(BTREEFS_READ);
    WORKS(btreefs_discard(image));
    cr_assert_str_eq(names_in("/"), "last one other");
    close_and_check();
}

Test(discard, gives_the_space_back)
{
    start_over(&(struct btreefs_options){.cap_bytes = 6 * MEGABYTE});
    for (int round = 0; round < 3; round++) {
        WORKS(btreefs_write_file(image, "one", noise(1, 4 * MEGABYTE), 4 * MEGABYTE, 0));
        GIVES(-ENOSPC, btreefs_write_file(image, "two", noise(2, 4 * MEGABYTE), 4 * MEGABYTE, 0));
        WORKS(btreefs_discard(image));
        sh("test $(stat -c %%s img) -le 2097152");
    }
    close_and_check();
}

Test(discard, is_refused_while_a_file_is_open_and_frees_one_that_was_removed)
{
    btreefs_file *file;
    struct btreefs_info info;
    WORKS(btreefs_write_file(image, "file", noise(1, MEGABYTE), MEGABYTE, 0));
    WORKS(btreefs_file_open(image, "file", 0, &file));
    WORKS(btreefs_remove(image, "file", 0));
    WORKS(btreefs_commit(image));
    put("new", "text");
    GIVES(-EBUSY, btreefs_discard(image));
    MESSAGE_HAS("files are open");
    cr_assert_str_eq(contents("new"), "text");
    btreefs_file_close(file);
    WORKS(btreefs_discard(image));
    WORKS(btreefs_get_info(image, &info));
    cr_assert(info.inodes == 1 && info.data_bytes == 0);
    close_and_check();
}

Test(discard, undoes_half_an_import)
{
    sh("mkdir src; for i in $(seq 12); do head -c 1M /dev/zero >src/$i; done\n"
       "tar -cf whole.tar src; head -c 11M whole.tar >cut.tar");
    cr_assert_lt(btreefs_import(image, "cut.tar", "/", NULL), 0);
    GIVES(-ECANCELED, btreefs_commit(image));
    WORKS(btreefs_discard(image));
    put("file", "text");
    reopen(BTREEFS_READ);
    cr_assert_str_eq(names_in("/"), "file");
    close_and_check();
}

static atomic_bool finished;
static atomic_int reads, misreads;

/* Each version of the file is one byte, repeated. */
static void *read_on(void *unused)
{
    while (!finished) {
        char data[9000];
        size_t size;
        misreads += btreefs_read_into(image, "a/b/file", data, sizeof data, &size) != 0 ||
                    size != sizeof data || memcmp(data, data + 1, size - 1) != 0;
        reads++;
    }
    return unused;
}

Test(discard, readers_beside_it_get_whole_files)
{
    char data[9000];
    pthread_t thread;
    start_over(&(struct btreefs_options){.cache_bytes = 1});
    for (int round = 0; round < 50 || reads < 1000; round++) {
        memset(data, round, sizeof data);
        WORKS(btreefs_write_file(image, "a/b/file", data, sizeof data, BTREEFS_PARENTS));
        write_many("more", 30);
        WORKS(round ? btreefs_discard(image) : btreefs_commit(image));
        if (round == 0)
            cr_assert_eq(pthread_create(&thread, NULL, read_on, NULL), 0);
    }
    finished = true;
    pthread_join(thread, NULL);
    cr_assert_eq(misreads, 0);
    close_and_check();
}

static void expect_noise(btreefs *reader, uint64_t seed)
{
    void *data;
    size_t size;
    WORKS(btreefs_read_file(reader, "file", &data, &size));
    cr_assert(size == MEGABYTE && memcmp(data, noise(seed, size), size) == 0);
    free(data);
}

Test(discard, leaves_readers_of_older_commits_their_space)
{
    btreefs *readers[2];
    for (unsigned i = 0; i < 2; i++) {
        WORKS(btreefs_write_file(image, "file", noise(i, MEGABYTE), MEGABYTE, 0));
        WORKS(btreefs_commit(image));
        WORKS(btreefs_open("img", BTREEFS_READ, NULL, &readers[i]));
        WORKS(btreefs_remove(image, "file", 0));
        WORKS(btreefs_commit(image));
        if (i == 0)
            reopen(BTREEFS_WRITE);
    }
    for (int round = 0; round < 3; round++) {
        WORKS(btreefs_discard(image));
        WORKS(btreefs_write_file(image, "other", noise(9, 4 * MEGABYTE), 4 * MEGABYTE, 0));
        WORKS(round == 1 ? btreefs_commit(image) : 0);
    }
    for (unsigned i = 0; i < 2; i++) {
        expect_noise(readers[i], i);
        WORKS(btreefs_close(readers[i]));
    }
    close_and_check();
}
