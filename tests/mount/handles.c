/* Files that are reached without a name: by handle, or made with O_TMPFILE. */
#include "tests/mount/mounted.h"

TestSuite(handles, .init = mounted_enter, .fini = mounted_leave);

union handle {
    struct file_handle head;
    char bytes[sizeof(struct file_handle) + MAX_HANDLE_SZ];
};

static union handle handle_of(const char *path)
{
    skip_unless_root();
    union handle handle = {.head.handle_bytes = MAX_HANDLE_SZ};
    OK(name_to_handle_at(AT_FDCWD, path, &handle.head, &(int){0}, 0));
    return handle;
}

static int open_handle(union handle handle)
{
    int root = OK(open("mnt", O_RDONLY));
    int fd = open_by_handle_at(root, &handle.head, O_RDONLY), err = errno;
    close(root);
    errno = err;
    return fd;
}

Test(handles, one_outlasts_a_rename_and_a_remount_also_in_a_snapshot)
{
    sh("mkdir -p mnt/a/b; echo kept >mnt/a/b/file; btreefsctl snapshot create mnt one");
    const union handle dir = handle_of("mnt/a/b"),
                       files[] = {handle_of("mnt/a/b/file"),
                                  handle_of("mnt/.btreefs/snapshots/one/a/b/file")};
    OK(rename("mnt/a", "mnt/moved"));
    remount();
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        char found[8] = "";
        EQUAL(read(OK(open_handle(files[i])), found, sizeof found), 5);
        cr_assert_str_eq(found, "kept\n");
    }
    OK(faccessat(OK(open_handle(dir)), "../../moved/b/file", R_OK, 0));
}

Test(handles, that_of_a_removed_file_is_stale_also_when_its_number_is_used_again)
{
    put_file("mnt/old", "old");
    const union handle old = handle_of("mnt/old");
    const ino_t number = stat_of("mnt/old").st_ino;
    OK(unlink("mnt/old"));
    remount();
    FAILS(ESTALE, open_handle(old));
    put_file("mnt/new", "new");
    EQUAL(stat_of("mnt/new").st_ino, number);
    remount();
    FAILS(ESTALE, open_handle(old));
    sh_prints("new", "cat mnt/new");
}

Test(handles, one_that_no_file_ever_had_is_stale)
{
    static const uint32_t ids[][2] = {{0, 999}, {0, UINT32_MAX}, {7, 1}, {7, 0}, {UINT32_MAX, 9}};
    union handle handle = handle_of("mnt");
    for (size_t i = 0; i < COUNT_OF(ids); i++) {
        memcpy(handle.head.f_handle, ids[i], sizeof ids[i]);
        FAILS(ESTALE, open_handle(handle));
    }
    unmount();
}

static int open_unnamed(void)
{
    int fd = open("mnt", O_TMPFILE | O_RDWR, 0666);
    if (fd < 0 && errno == EOPNOTSUPP &&
        sh_try("printf '6.1\\n%%s' $(uname -r) | sort -CV")->status)
        skip_test("needs Linux 6.1");
    return OK(fd);
}

Test(handles, an_unnamed_file_has_no_link_and_its_space_comes_back)
{
    const long long empty = df_used();
    int fd = open_unnamed();
    write_random(fd, 0, MEBI, 1);
    struct stat status;
    OK(fstat(fd, &status));
    EQUAL(status.st_nlink, 0);
    sh_prints("", "ls -A mnt");
    assert_random(fd, 0, MEBI, 1);
    close(fd);
    await_used_at_most(empty + 64 * KIBI);
    unmount();
}

Test(handles, an_unnamed_file_can_be_given_a_name)
{
    int fd = open_unnamed();
    OK(write(fd, "kept", 4));
    OK(linkat(AT_FDCWD, text("/proc/self/fd/%d", fd), AT_FDCWD, "mnt/file", AT_SYMLINK_FOLLOW));
    close(fd);
    remount();
    sh_prints("1 644 kept", "echo $(stat -c '%%h %%a' mnt/file) $(cat mnt/file)");
}
