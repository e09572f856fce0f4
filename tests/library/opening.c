/* Creating, opening, committing and closing; flags and messages. */
#include "tests/library/common.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

LIBRARY_SUITE(opening);

static struct btreefs_info info_of_image(void)
{
    struct btreefs_info info;
    WORKS(btreefs_get_info(image, &info));
    return info;
}

Test(opening, the_version_is_that_of_the_programs)
{
    sh_prints(format("btreefsck %s", btreefs_version()), "btreefsck --version");
}

Test(opening, a_new_image_is_committed_at_once_and_overwrites_nothing)
{
    btreefs *other;
    sh("cp img copy; btreefsck copy; : >empty; ln -s nowhere dangling");
    foreach (file, "img", "empty", "dangling", ".") {
        GIVES(-EEXIST, btreefs_create(file, NULL, &other));
        cr_assert_null(other);
    }
    GIVES(-ENOENT, btreefs_create("no/img", NULL, &other));
    sh_prints("copy dangling empty img", "echo $(ls -A)");
}

Test(opening, options_become_the_settings_of_a_new_image)
{
    start_over(&(struct btreefs_options){
        .compress = "zstd:5", .cap_bytes = 8 * MEGABYTE, .label = "my data"});
    put("dir/text", format("%8000s", ""));
    cr_assert(info_of_image().writable);
    reopen(BTREEFS_READ);
    const struct btreefs_info info = info_of_image();
    cr_assert(!info.writable && !info.may_be_stale && info.zstd_level == 5);
    cr_assert(info.data_bytes == 8000);
    sh_prints(format("%s %02x%02x %u %lld %d %zu %zu %zu %zu %zu", info.label, info.uuid[0],
                     info.uuid[1], info.format_version, (long long)info.created, 1,
                     (size_t)info.directories, (size_t)info.cap_bytes, (size_t)info.length_bytes,
                     (size_t)info.used_bytes, (size_t)info.available_bytes),
              "echo $(btreefsctl info --json img | jq -r '.label, .uuid[:4], .format_version, "
              "(.created | fromdate), .files, .directories, .cap_bytes, .length_bytes, "
              ".used_bytes, .available_bytes')");
    cr_assert(info.inodes == 3 && info.cap_bytes == 8 * MEGABYTE);
    cr_assert_str_eq(info.label, "my data");
}

Test(opening, the_commit_id_changes_with_each_commit_and_only_then)
{
    const uint64_t empty = info_of_image().commit_id;
    sh("cp img twin");
    put("file", "one");
    cr_assert_eq(info_of_image().commit_id, empty);
    WORKS(btreefs_commit(image));
    const uint64_t one = info_of_image().commit_id;
    cr_assert_neq(one, empty);
    reopen(BTREEFS_READ);
    cr_assert_eq(info_of_image().commit_id, one);

    sh("mv twin img");
    reopen(BTREEFS_WRITE);
    cr_assert_eq(info_of_image().commit_id, empty);
    put("file", "two");
    reopen(BTREEFS_READ);
    cr_assert_neq(info_of_image().commit_id, one);
}

/* Spoils any two of the four superblocks; two hold each of the last two commits. `spare` is "5p" to
 * spoil that as well. Returns how often the last commit was lost. */
static int losses_without_two_superblocks(const char *spare)
{
    int stale = 0, lost = 0;
    foreach (pair, "1p;2p", "1p;3p", "1p;4p", "2p;3p", "2p;4p", "3p;4p") {
        sh("cp sound img\n"
           "for at in $(sed -n '%s;%s' offsets); do echo spoilt | poke img $((at + 99)); done",
           pair, spare);
        reopen(BTREEFS_READ);
        const bool is_lost = strcmp(names_in("/"), "file") != 0;
        cr_assert(!is_lost || info_of_image().may_be_stale);
        stale += info_of_image().may_be_stale != 0;
        lost += is_lost;
    }
    cr_assert_eq(stale, 2);
    return lost;
}

Test(opening, a_last_commit_that_may_be_lost_shows)
{
    put("file", "text");
    close_and_check();
    sh("mv img sound; grep -obUaF \"$(head -c 7 sound)\" sound | cut -d : -f 1 >offsets");
    cr_assert_eq(losses_without_two_superblocks(""), 0);
    cr_assert_eq(losses_without_two_superblocks("5p"), 1);
}

Test(opening, compression_can_be_chosen_for_one_handle)
{
    WORKS(btreefs_close(image));
    WORKS(
        btreefs_open("img", BTREEFS_WRITE, &(struct btreefs_options){.compress = "zstd"}, &image));
    put("packed", format("%8000s", ""));
    reopen(BTREEFS_WRITE);
    put("plain", format("%8000s", ""));
    cr_assert(stat_of("packed").stored_bytes < 1000 && stat_of("plain").stored_bytes >= 8000);
}

Test(opening, bad_options_are_refused_before_a_file_is_made)
{
    const struct btreefs_options bad[] = {{.compress = "gzip"}, {.compress = "zstd:99"},
                                          {.cap_bytes = 1},     {.label = format("%64s", "")},
                                          {.snapshot = "s"},    {.reserved[6] = 1}};
    btreefs *other;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        GIVES(-EINVAL, btreefs_create("new", &bad[i], &other));
    GIVES(-EINVAL, btreefs_open("new", (enum btreefs_mode)2, NULL, &other));
    cr_assert_neq(access("new", F_OK), 0);
}

Test(opening, what_is_no_image_is_refused_and_left_alone)
{
    btreefs *other;
    sh(": >empty; seq 100000 | tee text >before; mkfifo fifo");
    GIVES(-ENOENT, btreefs_open("missing", BTREEFS_READ, NULL, &other));
    GIVES(-EISDIR, btreefs_open(".", BTREEFS_READ, NULL, &other));
    foreach (file, "empty", "text", "fifo") {
        GIVES(-EINVAL, btreefs_open(file, BTREEFS_READ, NULL, &other));
        GIVES(-EINVAL, btreefs_open(file, BTREEFS_WRITE, NULL, &other));
        MESSAGE_HAS(file);
        cr_assert_null(other);
    }
    sh("cmp text before");
}

Test(opening, in_format_1_there_is_one_writer_or_many_readers)
{
    btreefs *other;
    GIVES(-EBUSY, btreefs_open("img", BTREEFS_WRITE, NULL, &other));
    close_and_check();
    sh("mkbtreefs --force --format 1 img");
    reopen(BTREEFS_WRITE);
    GIVES(-EBUSY, btreefs_open("img", BTREEFS_READ, NULL, &other));
    GIVES(-EBUSY, btreefs_open("img", BTREEFS_WRITE, NULL, &other));
    sh("fails btreefsctl ls img");
    reopen(BTREEFS_READ);
    GIVES(-EBUSY, btreefs_open("img", BTREEFS_WRITE, NULL, &other));
    WORKS(btreefs_open("img", BTREEFS_READ, NULL, &other));
    WORKS(btreefs_close(other));
    sh("btreefsctl ls img; fails btreefsctl mkdir img dir");
}

Test(opening, abandoning_drops_all_since_the_last_commit)
{
    start_over(&(struct btreefs_options){.cache_bytes = 1});
    put("kept", "one");
    WORKS(btreefs_commit(image));
    char *before = describe_image();
    const long long length = sh_number("stat -c %%s img");
    put("kept", "two");
    WORKS(btreefs_write_file(image, "large", noise(1, 8 * MEGABYTE), 8 * MEGABYTE, 0));
    for (int i = 0; i < 5000; i++)
        put(format("%d/%d", i % 500, i), "more than the cache holds");
    sh_prints("kept", "cp img crashed; btreefsck crashed >&2; btreefsctl ls -R crashed");
    btreefs_abandon(image);
    cr_assert_leq(sh_number("stat -c %%s img"), length);
    WORKS(btreefs_open("img", BTREEFS_READ, NULL, &image));
    assert_unchanged(before);
}

Test(opening, a_killed_writer_leaves_its_last_commit)
{
    close_and_check();
    int status;
    if (fork() == 0) {
        if (btreefs_open("img", BTREEFS_WRITE, NULL, &image) == 0 &&
            btreefs_write_file(image, "kept", "a", 1, 0) == 0 && btreefs_commit(image) == 0 &&
            btreefs_rename(image, "kept", "lost", 0) == 0)
            raise(SIGKILL);
        _exit(1);
    }
    cr_assert(wait(&status) > 0 && WIFSIGNALED(status));
    reopen(BTREEFS_WRITE);
    cr_assert_str_eq(names_in("/"), "kept");
}

Test(opening, null_can_be_closed)
{
    WORKS(btreefs_close(NULL));
    btreefs_abandon(NULL);
    btreefs_file_close(NULL);
}

Test(opening, a_reader_refuses_every_change)
{
    btreefs_file *file;
    put("file", "text");
    WORKS(btreefs_snapshot_create(image, "s"));
    reopen(BTREEFS_READ);
    sh("cp img before; mkdir dir");
    GIVES(-EROFS, btreefs_write_file(image, "file", "x", 1, 0));
    GIVES(-EROFS, btreefs_write(image, "file", 0, "x", 1));
    GIVES(-EROFS, btreefs_truncate(image, "file", 0));
    GIVES(-EROFS, btreefs_set_stat(image, "file", 0, BTREEFS_SET_UID, &(struct btreefs_stat){0}));
    GIVES(-EROFS, btreefs_mkdir(image, "new", 0755, 0));
    GIVES(-EROFS, btreefs_remove(image, "file", 0));
    GIVES(-EROFS, btreefs_rename(image, "file", "new", 0));
    GIVES(-EROFS, btreefs_link(image, "file", "new"));
    GIVES(-EROFS, btreefs_symlink(image, "file", "new"));
    GIVES(-EROFS, btreefs_set_xattr(image, "file", 0, "user.a", "x", 1));
    GIVES(-EROFS, btreefs_remove_xattr(image, "file", 0, "user.a"));
    GIVES(-EROFS, btreefs_snapshot_create(image, "t"));
    GIVES(-EROFS, btreefs_snapshot_delete(image, "s", 0));
    GIVES(-EROFS, btreefs_snapshot_rollback(image, "s", 0));
    GIVES(-EROFS, btreefs_import(image, "dir", "/", NULL));
    GIVES(-EROFS, btreefs_file_open(image, "file", BTREEFS_TRUNCATE, &file));
    WORKS(btreefs_file_open(image, "file", 0, &file));
    GIVES(-EROFS, btreefs_file_write(file, 0, "x", 1));
    GIVES(-EROFS, btreefs_file_append(file, "x", 1, NULL));
    GIVES(-EROFS, btreefs_file_truncate(file, 0));
    btreefs_file_close(file);
    WORKS(btreefs_commit(image));
    close_and_check();
    sh("cmp img before");
}

Test(opening, a_flag_that_a_function_does_not_take_is_refused)
{
    const unsigned flag = BTREEFS_WITH_STAT;
    struct btreefs_stat stat = {0};
    btreefs_file *file;
    char *names;
    void *value;
    size_t size;
    put("file", "text");
    GIVES(-EINVAL, btreefs_stat(image, "file", flag, &stat));
    GIVES(-EINVAL, btreefs_set_stat(image, "file", flag, 0, &stat));
    GIVES(-EINVAL, btreefs_set_stat(image, "file", 0, 1U << 20, &stat));
    GIVES(-EINVAL, btreefs_write_file(image, "file", "x", 1, flag));
    GIVES(-EINVAL, btreefs_file_open(image, "file", flag, &file));
    GIVES(-EINVAL, btreefs_list(image, "/", BTREEFS_NOFOLLOW, NULL, NULL));
    GIVES(-EINVAL, btreefs_mkdir(image, "new", 0755, flag));
    GIVES(-EINVAL, btreefs_remove(image, "file", flag));
    GIVES(-EINVAL, btreefs_remove(image, "file", BTREEFS_DIRECTORY | BTREEFS_RECURSIVE));
    GIVES(-EINVAL, btreefs_rename(image, "file", "new", flag));
    GIVES(-EINVAL, btreefs_get_xattr(image, "file", flag, "user.a", &value, &size));
    GIVES(-EINVAL, btreefs_list_xattrs(image, "file", flag, &names, &size));
    GIVES(-EINVAL, btreefs_set_xattr(image, "file", flag, "user.a", "x", 1));
    GIVES(-EINVAL, btreefs_remove_xattr(image, "file", flag, "user.a"));
}

Test(opening, a_message_is_a_printable_line_that_names_image_path_and_cause)
{
    GIVES(-ENOENT, btreefs_remove(image, "caf\xc3\xa9/\xe9\n\033[31m\\", 0));
    cr_assert_str_eq(btreefs_message(),
                     "img: caf\xc3\xa9/\\xe9\\x0a\\x1b[31m\\\\: No such file or directory");
    for (const char *const *filler = (const char *const[]){"a/", "\xff/", NULL}; *filler;
         filler++) {
        char path[3001] = "";
        for (char *end = path; end < path + sizeof path - 1;)
            end = stpcpy(end, *filler);
        GIVES(-ENOENT, btreefs_remove(image, path, 0));
        MESSAGE_HAS("img: ");
        MESSAGE_HAS("No such file or directory");
    }
}

Test(opening, a_commit_fails_if_the_image_has_been_deleted_or_replaced)
{
    foreach (command, "rm img", "cp img copy; mv copy img") {
        put("file", "text");
        sh("%s", command);
        GIVES(-ENOLINK, btreefs_commit(image));
        GIVES(-ENOLINK, btreefs_mkdir(image, "dir", 0755, 0));
        cr_assert_str_eq(contents("file"), "text");
        GIVES(-ENOLINK, btreefs_close(image));
        unlink("img");
        WORKS(btreefs_create("img", NULL, &image));
    }
}

Test(opening, after_a_failed_commit_the_handle_only_reads)
{
    struct rlimit usual;
    put("kept", "text");
    WORKS(btreefs_commit(image));
    put("lost", "text");
    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, usual.rlim_max});
    const int err = btreefs_commit(image);
    setrlimit(RLIMIT_FSIZE, &usual);
    cr_assert_lt(err, 0);
    GIVES(-EROFS, btreefs_mkdir(image, "dir", 0755, 0));
    cr_assert_str_eq(contents("kept"), "text");
    cr_assert_lt(btreefs_close(image), 0);
    WORKS(btreefs_open("img", BTREEFS_READ, NULL, &image));
    cr_assert_str_eq(names_in("/"), "kept");
}

Test(opening, a_new_image_takes_the_uuid_that_is_given)
{
    struct btreefs_info info;
    start_over(&(struct btreefs_options){.uuid = noise(1, 16)});
    WORKS(btreefs_get_info(image, &info));
    cr_assert_arr_eq(info.uuid, noise(1, 16), 16);
}

Test(opening, the_cause_has_neither_the_image_nor_the_path)
{
    btreefs *other;
    GIVES(-ENOENT, btreefs_remove(image, "none", 0));
    cr_assert_str_eq(btreefs_message(), "img: none: No such file or directory");
    cr_assert_str_eq(btreefs_cause(), "No such file or directory");
    GIVES(-EEXIST, btreefs_create("img", NULL, &other));
    cr_assert_str_eq(btreefs_cause(), "File exists");
}

Test(opening, a_struct_from_a_later_version_is_refused)
{
    btreefs *other;
    struct btreefs_check_result result;
    struct btreefs_request requests[] = {{.path = "file", .reserved[3] = 1}, {.path = "file"}};
    put("file", "text");
    GIVES(-EINVAL, btreefs_read_many(image, requests, 2));
    cr_assert_null(requests[0].data);
    cr_assert_str_eq(requests[1].data, "text");
    free(requests[1].data);
    GIVES(-EINVAL,
          btreefs_export(image, "/", "out", &(struct btreefs_export_options){.reserved[7] = 1}));
    GIVES(-EINVAL, btreefs_export(image, "/", "out",
                                  &(struct btreefs_export_options){.observer.reserved[0] = 1}));
    GIVES(-EINVAL, btreefs_open_reader(&(struct btreefs_reader){.reserved[1] = 1}, NULL, &other));
    MESSAGE_HAS("later version");
    GIVES(-EINVAL, btreefs_check_reader(&(struct btreefs_reader){.reserved[1] = 1}, NULL, &result));
    MESSAGE_HAS("later version");
    cr_assert_neq(access("out", F_OK), 0);
}
