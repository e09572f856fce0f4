/* Readers beside the writer. */
#include "tests/library/common.h"

#include <fcntl.h>
#include <sys/wait.h>

LIBRARY_SUITE(beside);

static btreefs *open_reader(const struct btreefs_options *options)
{
    btreefs *reader;
    WORKS(btreefs_open("img", BTREEFS_READ, options, &reader));
    return reader;
}

/* Often enough that all the space of earlier commits would be reused. */
static void commit_version(uint64_t version)
{
    for (int i = 0; i < 3; i++) {
        WORKS(btreefs_write_file(image, "file", noise(version, MEGABYTE), MEGABYTE, 0));
        WORKS(btreefs_commit(image));
    }
}

static bool has_version(btreefs *reader, uint64_t version)
{
    void *data = NULL;
    size_t size;
    const bool same = btreefs_read_file(reader, "file", &data, &size) == 0 && size == MEGABYTE &&
                      memcmp(data, noise(version, MEGABYTE), size) == 0;
    free(data);
    return same;
}

Test(beside, a_reader_stays_at_its_commit_until_it_is_refreshed)
{
    struct btreefs_info info;
    btreefs_file *file;
    commit_version(1);
    btreefs *reader = open_reader(NULL);
    commit_version(2);
    put("file", "not committed");
    cr_assert(has_version(reader, 1));
    WORKS(btreefs_get_info(image, &info));
    cr_assert_geq(info.held_bytes, MEGABYTE);

    WORKS(btreefs_file_open(reader, "file", 0, &file));
    GIVES(-EBUSY, btreefs_refresh(reader));
    btreefs_file_close(file);
    WORKS(chdir("/"));
    WORKS(btreefs_refresh(reader));
    cr_assert(has_version(reader, 2));
    WORKS(btreefs_get_info(image, &info));
    cr_assert_eq(info.held_bytes, 0);
    WORKS(btreefs_close(reader));
}

Test(beside, a_reader_outlives_its_snapshot_and_a_refresh_that_fails)
{
    commit_version(1);
    WORKS(btreefs_snapshot_create(image, "one"));
    commit_version(2);
    btreefs *reader = open_reader(&(struct btreefs_options){.snapshot = "one"});
    commit_version(3);
    WORKS(btreefs_refresh(reader));
    WORKS(btreefs_snapshot_delete(image, "one", 0));
    commit_version(4);
    GIVES(-ENOENT, btreefs_refresh(reader));
    cr_assert(has_version(reader, 1));
    WORKS(btreefs_close(reader));
}

Test(beside, a_reader_keeps_the_old_file_through_compact_and_refreshes_to_the_new)
{
    commit_version(1);
    btreefs *reader = open_reader(NULL);
    close_and_check();
    sh("btreefsctl compact img");
    reopen(BTREEFS_WRITE);
    commit_version(2);
    cr_assert(has_version(reader, 1));
    WORKS(btreefs_refresh(reader));
    commit_version(3);
    cr_assert(has_version(reader, 2));
    WORKS(btreefs_close(reader));
}

Test(beside, a_refresh_leaves_a_forked_child_its_commit)
{
    int go[2], status;
    commit_version(1);
    btreefs *reader = open_reader(NULL);
    WORKS(pipe(go));
    const pid_t child = fork();
    if (child == 0) {
        close(go[1]);
        _exit(read(go[0], &(char){0}, 1) != 0 || !has_version(reader, 1));
    }
    commit_version(2);
    WORKS(btreefs_refresh(reader));
    commit_version(3);
    close(go[1]);
    cr_assert(waitpid(child, &status, 0) == child && status == 0);
    WORKS(btreefs_close(reader));
}

Test(beside, an_older_commit_can_be_opened_only_while_it_has_a_reader)
{
    struct btreefs_commit_token token;
    const struct btreefs_options at_token = {.commit = &token};
    commit_version(1);
    btreefs *first = open_reader(NULL);
    WORKS(btreefs_get_commit(first, &token));
    commit_version(2);
    btreefs *second = open_reader(&at_token);
    WORKS(btreefs_close(first));
    commit_version(3);
    cr_assert(has_version(second, 1));
    token.bytes[200] ^= 1;
    GIVES(-ESTALE, btreefs_open("img", BTREEFS_READ, &at_token, &first));
    token.bytes[200] ^= 1;
    WORKS(btreefs_close(second));
    GIVES(-ESTALE, btreefs_open("img", BTREEFS_READ, &at_token, &first));
}

static int read_unlocked(void *fd, void *buffer, size_t size, uint64_t offset)
{
    return pread(*(int *)fd, buffer, size, (off_t)offset) == (ssize_t)size ? 0 : -EIO;
}

Test(beside, a_reader_without_a_lock_gets_errors_that_say_so_and_never_other_bytes)
{
    btreefs *reader;
    commit_version(1);
    int fd = open("img", O_RDONLY | O_CLOEXEC);
    const struct btreefs_reader unlocked = {
        .read = read_unlocked, .context = &fd, .size = (uint64_t)lseek(fd, 0, SEEK_END)};
    WORKS(btreefs_open_reader(&unlocked, NULL, &reader));
    commit_version(2);
    GIVES(-EBADMSG, btreefs_read_file(reader, "file", &(void *){0}, &(size_t){0}));
    MESSAGE_HAS("open it again");
    GIVES(-EOPNOTSUPP, btreefs_refresh(reader));
    WORKS(btreefs_close(reader));
}

Test(beside, a_full_image_blames_its_readers)
{
    start_over(&(struct btreefs_options){.cap_bytes = 3 * MEGABYTE});
    WORKS(btreefs_write_file(image, "file", noise(1, 2 * MEGABYTE), 2 * MEGABYTE, 0));
    WORKS(btreefs_commit(image));
    btreefs *reader = open_reader(NULL);
    put("file", "");
    WORKS(btreefs_commit(image));
    GIVES(-ENOSPC, btreefs_write_file(image, "file", noise(2, MEGABYTE), MEGABYTE, 0));
    MESSAGE_HAS("readers of older commits");
    close_and_check();
    sh_refused(1, "readers of older commits", "head -c 1M /dev/urandom | btreefsctl put img - new");
    sh_refused(1, "its readers keep", "btreefsctl resize img 1M");
    reopen(BTREEFS_WRITE);
    WORKS(btreefs_close(reader));
    WORKS(btreefs_write_file(image, "file", noise(2, MEGABYTE), MEGABYTE, 0));
}
