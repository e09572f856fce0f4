/* Each function against its system call on a real directory, for every kind of path: the errors
 * must be the same, and so must the trees afterwards. */
#include "tests/library/common.h"

#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <sys/xattr.h>

LIBRARY_SUITE(like_system_calls);

#define N16 "nnnnnnnnnnnnnnnn"
#define N240 N16 N16 N16 N16 N16 N16 N16 N16 N16 N16 N16 N16 N16 N16 N16

static const char *const paths[] = {"file",
                                    "file/",
                                    "file/.",
                                    "file/new",
                                    "twin",
                                    "dir",
                                    "dir/",
                                    "dir/.",
                                    "dir/sub/..",
                                    "dir/sub",
                                    "dir//inner",
                                    "dir/sub/new",
                                    "empty",
                                    "empty/",
                                    "new",
                                    "new/",
                                    "new/.",
                                    "new/new",
                                    "new/../file",
                                    "to-file",
                                    "to-file/",
                                    "to-dir",
                                    "to-dir/",
                                    "to-dir/inner",
                                    "to-sub/../inner",
                                    "dangling",
                                    "dangling/",
                                    "to-slash",
                                    "loop",
                                    "loop/new",
                                    "caf\xe9",
                                    N240 "fifteen-more-ok",
                                    N240 N16,
                                    N240 N16 "/new"};

static void make_file(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT, 0644);
    GIVES(4, (int)write(fd, path, 4));
    close(fd);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type;
    return place->level > 0 ? remove(path) : 0;
}

static void fill_host(void)
{
    WORKS(nftw(".", remove_entry, 8, FTW_DEPTH | FTW_PHYS));
    WORKS(mkdir("dir", 0755) || mkdir("dir/sub", 0755) || mkdir("empty", 0755));
    make_file("file");
    make_file("dir/inner");
    WORKS(link("file", "twin") || symlink("file", "to-file") || symlink("dir", "to-dir") ||
          symlink("dir/sub", "to-sub") || symlink("missing", "dangling") ||
          symlink("missing/", "to-slash") || symlink("loop", "loop"));
}

static int count_entry(void *context, const struct btreefs_entry *entry)
{
    (void)entry;
    ++*(int *)context;
    return 0;
}

static int unmatched;

static int match_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)place;
    struct btreefs_stat stat;
    unmatched -= strcmp(path, ".") != 0;
    if (btreefs_stat(image, path, BTREEFS_NOFOLLOW, &stat) != 0 || stat.mode != status->st_mode)
        return 1;
    return type == FTW_D ? btreefs_list(image, path, 0, count_entry, &unmatched)
                         : stat.size != (uint64_t)status->st_size || stat.links != status->st_nlink;
}

static bool trees_match(void)
{
    unmatched = 0;
    return nftw(".", match_entry, 8, FTW_PHYS) == 0 && unmatched == 0;
}

static void prepare(void)
{
    umask(022);
    WORKS(mkdir("host", 0755) || chdir("host") || chmod(".", 0755));
    fill_host();
    WORKS(btreefs_import(image, ".", "/", NULL));
    WORKS(btreefs_commit(image));
}

/* `real` is the result of a system call. */
static int errno_of(long real)
{
    return real < 0 ? -errno : 0;
}

/* If both of two paths are at fault, the error may be about either. */
static bool one_is_sound(const char *path, const char *from)
{
    foreach (sound, "", "file", "dir", "to-dir")
        if (strcmp(from, sound) == 0)
            return true;
    return strcmp(path, "new") == 0;
}

static void compare(const char *call, const char *one, const char *other, int real, int ours)
{
    /* POSIX allows both for a directory that is not empty. */
    const bool either =
        (ours == -ENOTEMPTY && real == -EEXIST) || (ours && real && !one_is_sound(one, other));
    if (ours != real && !either)
        cr_expect_fail("%s for '%.20s' from '%.20s' gave %d, not %d", call, one, other, ours, real);
    else if (ours == 0 && !trees_match())
        cr_expect_fail("%s for '%.20s' from '%.20s' left another tree", call, one, other);
}

static void undo_if(bool changed)
{
    if (!changed)
        return;
    fill_host();
    btreefs_abandon(image);
    WORKS(btreefs_open("../img", BTREEFS_WRITE, NULL, &image));
}

#define COMPARE(is_change, other, real_call, our_call)                                             \
    for (const char *const *at = paths; at < paths + COUNT_OF(paths); at++) {                      \
        const char *path = *at;                                                                    \
        const int real = errno_of(real_call), ours = our_call;                                     \
        compare(#our_call, path, other, real, ours);                                               \
        undo_if((is_change) && (real == 0 || ours == 0));                                          \
    }
#define READS_LIKE(real_call, our_call) COMPARE(false, "", real_call, our_call)
#define CHANGES_LIKE(real_call, our_call) COMPARE(true, "", real_call, our_call)

/* Opens a file and, if `transfer` is set, reads or writes a byte. */
static long use_host_file(const char *path, int flags, bool transfer)
{
    char byte = 'x';
    int fd = open(path, flags, 0644);
    if (fd < 0)
        return -1;
    long result = !transfer ? 0 : flags == O_RDONLY ? read(fd, &byte, 1) : write(fd, &byte, 1);
    close(fd);
    return result;
}

static int open_and_close(const char *path, unsigned flags)
{
    btreefs_file *file;
    int err = btreefs_file_open(image, path, flags, &file);
    btreefs_file_close(file);
    return err;
}

static int read_link(const char *path)
{
    char *target;
    int err = btreefs_readlink(image, path, &target);
    free(target);
    return err;
}

Test(like_system_calls, in_reading)
{
    char byte;
    struct stat status;
    struct btreefs_stat found;
    prepare();
    READS_LIKE(stat(path, &status), btreefs_stat(image, path, 0, &found));
    READS_LIKE(lstat(path, &status), btreefs_stat(image, path, BTREEFS_NOFOLLOW, &found));
    READS_LIKE(readlink(path, &byte, 1), read_link(path));
    READS_LIKE(use_host_file(path, O_RDONLY, true),
               btreefs_read(image, path, 0, &byte, 1, &(size_t){0}));
    READS_LIKE(use_host_file(path, O_RDONLY | O_DIRECTORY, false),
               btreefs_list(image, path, 0, count_entry, &(int){0}));
    READS_LIKE(use_host_file(path, O_RDONLY, true),
               btreefs_read_into(image, path, (char[8]){0}, 8, &(size_t){0}));
    READS_LIKE(use_host_file(path, O_RDWR, false), open_and_close(path, 0));
}

Test(like_system_calls, in_writing)
{
    const int create = O_WRONLY | O_CREAT;
    prepare();
    CHANGES_LIKE(use_host_file(path, create | O_TRUNC, true),
                 btreefs_write_file(image, path, "x", 1, 0));
    CHANGES_LIKE(use_host_file(path, create | O_EXCL, true),
                 btreefs_write_file(image, path, "x", 1, BTREEFS_EXCLUSIVE));
    CHANGES_LIKE(use_host_file(path, O_WRONLY, true), btreefs_write(image, path, 0, "x", 1));
    CHANGES_LIKE(truncate(path, 9), btreefs_truncate(image, path, 9));
    CHANGES_LIKE(use_host_file(path, create, false), open_and_close(path, BTREEFS_CREATE));
    CHANGES_LIKE(use_host_file(path, create | O_EXCL, false),
                 open_and_close(path, BTREEFS_CREATE | BTREEFS_EXCLUSIVE));
    CHANGES_LIKE(use_host_file(path, O_WRONLY | O_TRUNC, false),
                 open_and_close(path, BTREEFS_TRUNCATE));
    CHANGES_LIKE(chmod(path, 0700), btreefs_set_stat(image, path, 0, BTREEFS_SET_MODE,
                                                     &(struct btreefs_stat){.mode = 0700}));
}

Test(like_system_calls, in_making_and_removing_names)
{
    prepare();
    CHANGES_LIKE(mkdir(path, 0750), btreefs_mkdir(image, path, 0750, 0));
    CHANGES_LIKE(symlink("target", path), btreefs_symlink(image, "target", path));
    GIVES(errno_of(symlink("", "new")), btreefs_symlink(image, "", "new"));
    CHANGES_LIKE(unlink(path), btreefs_remove(image, path, 0));
    CHANGES_LIKE(rmdir(path), btreefs_remove(image, path, BTREEFS_DIRECTORY));
}

Test(like_system_calls, in_linking)
{
    prepare();
    for (const char *const *from = paths; from < paths + COUNT_OF(paths); from++)
        COMPARE(true, *from, link(*from, path), btreefs_link(image, *from, path));
}

Test(like_system_calls, in_renaming)
{
    prepare();
    for (const char *const *from = paths; from < paths + COUNT_OF(paths); from++)
        COMPARE(true, *from, rename(*from, path), btreefs_rename(image, *from, path, 0));
}

Test(like_system_calls, in_making_nodes)
{
    prepare();
    CHANGES_LIKE(mkfifo(path, 0640), btreefs_mknod(image, path, S_IFIFO | 0640, 0, 0, 0));
    CHANGES_LIKE(mknod(path, 0600, 0), btreefs_mknod(image, path, 0600, 0, 0, 0));
}

Test(like_system_calls, in_renaming_without_replacing)
{
    prepare();
    if (renameat2(AT_FDCWD, "file", AT_FDCWD, "twin", RENAME_NOREPLACE) != 0 && errno != EEXIST)
        skip_test("needs RENAME_NOREPLACE in the scratch directory");
    foreach (from, "file", "dir", "dir/.", "file/", "new", "to-dir")
        COMPARE(true, from, renameat2(AT_FDCWD, from, AT_FDCWD, path, RENAME_NOREPLACE),
                btreefs_rename(image, from, path, BTREEFS_EXCLUSIVE));
}

Test(like_system_calls, in_extended_attributes)
{
    prepare();
    if (removexattr("file", "user.a") != 0 && errno != ENODATA)
        skip_test("needs extended attributes in the scratch directory");
    CHANGES_LIKE(setxattr(path, "user.a", "x", 1, 0),
                 btreefs_set_xattr(image, path, 0, "user.a", "x", 1));
    CHANGES_LIKE(lsetxattr(path, "user.a", "x", 1, 0),
                 btreefs_set_xattr(image, path, BTREEFS_NOFOLLOW, "user.a", "x", 1));
    CHANGES_LIKE(setxattr(path, "user.a", "x", 1, XATTR_REPLACE),
                 btreefs_set_xattr(image, path, BTREEFS_XATTR_REPLACE, "user.a", "x", 1));
    CHANGES_LIKE(removexattr(path, "user.a"), btreefs_remove_xattr(image, path, 0, "user.a"));
}
