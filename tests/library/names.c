/* Paths, listings and attributes, where no system call shows what is right. */
#include "tests/library/common.h"

LIBRARY_SUITE(names);

Test(names, nothing_leads_out_of_the_image)
{
    char *target;
    put("etc/passwd", "inside");
    WORKS(btreefs_symlink(image, "/etc/passwd", "etc/absolute"));
    WORKS(btreefs_symlink(image, "../../../etc", "up"));
    foreach (path, "/etc/passwd", "../../etc/passwd", "etc/absolute", "up/passwd", "//./etc/passwd")
        cr_assert_str_eq(contents(path), "inside");
    WORKS(btreefs_readlink(image, "up", &target));
    cr_assert_str_eq(target, "../../../etc");
    free(target);
}

Test(names, the_root_has_many_spellings_and_stays)
{
    put("dir/file", "text");
    char *before = describe_image();
    foreach (root, "", "/", ".", "..", "dir/..") {
        cr_assert_str_eq(names_in(root), "dir");
        WORKS(btreefs_mkdir(image, root, 0755, BTREEFS_PARENTS));
        GIVES(-EEXIST, btreefs_mkdir(image, root, 0755, 0));
        GIVES(-EISDIR, btreefs_write_file(image, root, "x", 1, 0));
        GIVES(-EBUSY, btreefs_rename(image, root, "new", 0));
        cr_assert_lt(btreefs_remove(image, root, BTREEFS_RECURSIVE), 0);
    }
    assert_unchanged(before);
}

Test(names, a_name_is_any_bytes)
{
    char name[256] = "";
    for (int i = 0, byte = 1; byte < 256; byte++)
        name[i++] = (char)(byte == '/' ? '_' : byte);
    put(name, "all of them");
    reopen(BTREEFS_READ);
    cr_assert_str_eq(names_in("/"), name);
    cr_assert_str_eq(contents(name), "all of them");
}

Test(names, what_is_created_belongs_to_its_directory_and_takes_no_umask)
{
    umask(077);
    WORKS(btreefs_mkdir(image, "top", 01777, 0));
    cr_assert(stat_of("top").mode == (S_IFDIR | 01777) && stat_of("top").uid == geteuid());
    WORKS(btreefs_set_stat(image, "top", 0, BTREEFS_SET_UID | BTREEFS_SET_GID | BTREEFS_SET_MODE,
                           &(struct btreefs_stat){.uid = 12, .gid = 34}));
    put("top/parent/file", "text");
    WORKS(btreefs_symlink(image, "x", "top/link"));
    WORKS(btreefs_mkdir(image, "top/a/b", 0700, BTREEFS_PARENTS));
    foreach (path, "top/parent", "top/parent/file", "top/link", "top/a", "top/a/b")
        cr_assert(stat_of(path).uid == 12 && stat_of(path).gid == 34, "%s", path);
    cr_assert_eq(stat_of("top/a").mode, S_IFDIR | 0755);
    cr_assert_eq(stat_of("top/a/b").mode, S_IFDIR | 0700);
}

Test(names, parents_are_made_as_by_mkdir_p)
{
    put("file", "text");
    WORKS(btreefs_mkdir(image, "a/b/../c/", 0755, BTREEFS_PARENTS));
    WORKS(btreefs_symlink(image, "a/c", "link"));
    WORKS(btreefs_mkdir(image, "link", 0755, BTREEFS_PARENTS));
    put("link/d/file", "text");
    cr_assert_str_eq(names_in("a"), "b c");
    cr_assert_str_eq(names_in("a/c"), "d");
    GIVES(-EEXIST, btreefs_mkdir(image, "file", 0755, BTREEFS_PARENTS));
    GIVES(-ENOTDIR, btreefs_mkdir(image, "file/a/b", 0755, BTREEFS_PARENTS));
    GIVES(-ENAMETOOLONG, btreefs_mkdir(image, format("stays/%256s", ""), 0755, BTREEFS_PARENTS));
    cr_assert_str_eq(names_in("/"), "a file link stays");
}

Test(names, a_recursive_removal_follows_no_symlink)
{
    put("kept/file", "text");
    for (int i = 0; i < 600; i++)
        put(format("tree/%d/%d", i % 3, i), "text");
    WORKS(btreefs_symlink(image, "/kept", "tree/link"));
    WORKS(btreefs_symlink(image, "/kept", "link"));
    put("file", "text");
    foreach (path, "tree", "link", "file")
        WORKS(btreefs_remove(image, path, BTREEFS_RECURSIVE));
    GIVES(-ENOENT, btreefs_remove(image, "tree", BTREEFS_RECURSIVE));
    cr_assert_str_eq(names_in("/"), "kept");
    cr_assert_str_eq(contents("kept/file"), "text");
    close_and_check();
}

static int compare_with_stat(void *context, const struct btreefs_entry *entry)
{
    const struct btreefs_stat stat = stat_of(entry->name);
    cr_assert(entry->inode == stat.inode && entry->type == (stat.mode & S_IFMT));
    cr_assert(!entry->stat || memcmp(entry->stat, &stat, sizeof stat) == 0);
    *(int *)context += entry->stat ? 10 : 1;
    return 0;
}

Test(names, a_listing_has_types_and_on_request_attributes)
{
    int count = 0;
    put("dir/file", "text");
    put("file", "text");
    WORKS(btreefs_symlink(image, "dir", "link"));
    WORKS(btreefs_list(image, "/", 0, compare_with_stat, &count));
    WORKS(btreefs_list(image, "/", BTREEFS_WITH_STAT, compare_with_stat, &count));
    cr_assert_eq(count, 33);
}

static int stop_at_second(void *context, const struct btreefs_entry *entry)
{
    (void)entry;
    return ++*(int *)context == 2 ? 1 : 0;
}

Test(names, a_callback_ends_the_listing_with_its_result)
{
    int count = 0;
    foreach (name, "a", "b", "c")
        put(name, "");
    GIVES(1, btreefs_list(image, "/", 0, stop_at_second, &count));
    cr_assert_eq(count, 2);
}

static int meet_and_churn(void *context, const struct btreefs_entry *entry)
{
    int *met = context;
    if (entry->name[0] != 's')
        return 0;
    const long number = strtol(entry->name + 1, NULL, 10);
    met[number]++;
    WORKS(btreefs_remove(image, format("goes%ld", number), 0));
    put(format("comes%ld", number), "");
    return number % 200 ? 0 : btreefs_commit(image);
}

Test(names, each_entry_that_stays_is_met_once_while_the_callback_makes_changes)
{
    int met[1000] = {0};
    for (size_t i = 0; i < COUNT_OF(met); i++) {
        put(format("s%zu", i), "");
        put(format("goes%zu", i), "");
    }
    WORKS(btreefs_list(image, "/", BTREEFS_WITH_STAT, meet_and_churn, met));
    for (size_t i = 0; i < COUNT_OF(met); i++)
        GIVES(1, met[i]);
}

static int remove_all(void *context, const struct btreefs_entry *entry)
{
    (void)entry;
    return ++*(int *)context > 1 ? 0 : btreefs_remove(image, "dir", BTREEFS_RECURSIVE);
}

Test(names, a_directory_can_go_while_it_is_listed)
{
    for (int i = 0; i < 600; i++)
        put(format("dir/%d", i), "");
    WORKS(btreefs_list(image, "dir", 0, remove_all, &(int){0}));
    cr_assert_str_eq(names_in("/"), "");
    close_and_check();
}

Test(names, only_the_chosen_attributes_are_set)
{
    const struct btreefs_stat values = {
        .mode = S_IFDIR | 04711, .uid = 5, .gid = 6, .atime = {-7, 8}, .mtime = {5000000000, 9}};
    put("file", "text");
    WORKS(btreefs_symlink(image, "file", "link"));
    WORKS(btreefs_set_stat(image, "link", 0, BTREEFS_SET_MODE | BTREEFS_SET_ATIME, &values));
    WORKS(btreefs_set_stat(image, "link", BTREEFS_NOFOLLOW,
                           BTREEFS_SET_UID | BTREEFS_SET_GID | BTREEFS_SET_MTIME, &values));
    GIVES(-EINVAL, btreefs_set_stat(image, "file", 0, BTREEFS_SET_MODE | BTREEFS_SET_MTIME,
                                    &(struct btreefs_stat){.mtime.nanoseconds = 1000000000}));
    reopen(BTREEFS_READ);
    const struct btreefs_stat file = stat_of("file"), link = stat_of("link");
    cr_assert(file.mode == (S_IFREG | 04711) && file.uid == geteuid());
    cr_assert(file.atime.seconds == -7 && file.atime.nanoseconds == 8);
    cr_assert_neq(file.mtime.seconds, values.mtime.seconds);
    cr_assert(link.mode == (S_IFLNK | 0777) && link.uid == 5 && link.gid == 6 && link.size == 4);
    cr_assert(link.mtime.seconds == 5000000000 && link.mtime.nanoseconds == 9);
}

Test(names, a_device_has_its_numbers)
{
    sh("tar -cf null.tar -C /dev null");
    WORKS(btreefs_import(image, "null.tar", "/", NULL));
    const struct btreefs_stat stat = stat_of("null");
    cr_assert(S_ISCHR(stat.mode) && stat.device_major == 1 && stat.device_minor == 3);
}

static void assert_xattr(const char *path, const char *name, const void *expected, size_t size)
{
    void *value;
    size_t found;
    WORKS(btreefs_get_xattr(image, path, 0, name, &value, &found));
    cr_assert(found == size && memcmp(value, expected, size) == 0);
    free(value);
}

Test(names, extended_attributes_are_kept_within_their_limits)
{
    char *names;
    void *value;
    size_t size;
    put("file", "text");
    WORKS(btreefs_symlink(image, "file", "link"));
    WORKS(btreefs_set_xattr(image, "link", BTREEFS_EXCLUSIVE, "user.\xff", NULL, 0));
    WORKS(btreefs_set_xattr(image, "file", 0, "security.large", noise(1, 65536), 65536));
    WORKS(btreefs_set_xattr(image, "link", BTREEFS_NOFOLLOW, "trusted.own", "x", 1));
    GIVES(-EEXIST, btreefs_set_xattr(image, "file", BTREEFS_EXCLUSIVE, "user.\xff", "x", 1));
    GIVES(-E2BIG, btreefs_set_xattr(image, "file", 0, "user.a", noise(1, 65537), 65537));
    GIVES(-EOPNOTSUPP, btreefs_set_xattr(image, "file", 0, "other.a", "x", 1));
    GIVES(-ERANGE, btreefs_set_xattr(image, "file", 0, format("user.%251s", ""), "x", 1));
    reopen(BTREEFS_WRITE);
    assert_xattr("link", "user.\xff", "", 0);
    assert_xattr("file", "security.large", noise(1, 65536), 65536);
    GIVES(-ENODATA, btreefs_get_xattr(image, "link", 0, "trusted.own", &value, &size));
    WORKS(btreefs_list_xattrs(image, "link", BTREEFS_NOFOLLOW, &names, &size));
    cr_assert(size == sizeof "trusted.own" && strcmp(names, "trusted.own") == 0);
    free(names);
    WORKS(btreefs_remove_xattr(image, "link", BTREEFS_NOFOLLOW, "trusted.own"));
    WORKS(btreefs_list_xattrs(image, "link", BTREEFS_NOFOLLOW, &names, &size));
    cr_assert_eq(size, 0);
    free(names);
}

Test(names, acls_set_the_mode_and_are_inherited)
{
    /* user::rwx user:9:rwx group::--- mask::r-x other::--- */
    static const char acl[] = "\2\0\0\0"
                              "\1\0\7\0\377\377\377\377\2\0\7\0\11\0\0\0\4\0\0\0\377\377\377\377"
                              "\20\0\5\0\377\377\377\377\40\0\0\0\377\377\377\377";
    WORKS(btreefs_mkdir(image, "dir", 0777, 0));
    foreach (name, "system.posix_acl_access", "system.posix_acl_default") {
        GIVES(-EINVAL, btreefs_set_xattr(image, "dir", 0, name, acl, 7));
        WORKS(btreefs_set_xattr(image, "dir", 0, name, acl, sizeof acl - 1));
    }
    cr_assert_eq(stat_of("dir").mode, S_IFDIR | 0750);
    put("dir/sub/file", "text");
    assert_xattr("dir/sub", "system.posix_acl_default", acl, sizeof acl - 1);
    cr_assert_eq(stat_of("dir/sub/file").mode, S_IFREG | 0640);
}

Test(names, a_device_keeps_its_numbers_and_other_types_are_refused)
{
    WORKS(btreefs_mknod(image, "dev/disk", S_IFBLK | 0660, 259, 70000, BTREEFS_PARENTS));
    GIVES(-EPERM, btreefs_mknod(image, "new", S_IFDIR | 0755, 0, 0, 0));
    GIVES(-EINVAL, btreefs_mknod(image, "new", S_IFLNK | 0777, 0, 0, 0));
    GIVES(-EINVAL, btreefs_mknod(image, "new", S_IFIFO | 1U << 16, 0, 0, 0));
    reopen(BTREEFS_READ);
    const struct btreefs_stat disk = stat_of("dev/disk");
    cr_assert(disk.mode == (S_IFBLK | 0660) && disk.device_major == 259 &&
              disk.device_minor == 70000);
    cr_assert_str_eq(names_in("/"), "dev");
    close_and_check();
}

Test(names, a_directory_above_a_file_counts_as_not_empty_when_the_file_would_replace_it)
{
    put("a/b/file", "text");
    put("other/file", "text");
    GIVES(-ENOTEMPTY, btreefs_rename(image, "a/b/file", "a/b", 0));
    GIVES(-ENOTEMPTY, btreefs_rename(image, "a/b/file", "a", 0));
    GIVES(-EISDIR, btreefs_rename(image, "a/b/file", "other", 0));
}

Test(names, swapped_arguments_are_refused)
{
    const struct btreefs_stat values = {.mode = 0600};
    put("file", "");
    GIVES(-EINVAL, btreefs_set_stat(image, "file", BTREEFS_SET_MODE, 0, &values));
    GIVES(-EINVAL, btreefs_set_stat(image, "file", 0, BTREEFS_NOFOLLOW, &values));
    GIVES(-EINVAL, btreefs_mkdir(image, "dir", BTREEFS_PARENTS, 0));
    GIVES(-EINVAL, btreefs_mkdir(image, "dir", 0, 0755));
}
