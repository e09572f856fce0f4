/* Timestamps. */
#include "tests/mount/mounted.h"

#include <sys/mman.h>

TestSuite(times, .init = mounted_enter, .fini = mounted_leave);

static const struct timespec long_ago = {1000, 1};

static void set_times(const char *path, struct timespec time)
{
    OK(utimensat(AT_FDCWD, path, (struct timespec[]){time, time}, AT_SYMLINK_NOFOLLOW));
}

static bool same(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

Test(times, nanoseconds_are_kept_before_1970_and_after_2038)
{
    static const struct timespec times[] = {
        {0, 0}, {-1, 999999999}, {-5000000000, 1}, {2147483648, 123456789}, {253402300799, 5}};
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        OK(symlink("nowhere", text("mnt/%zu", i)));
        set_times(text("mnt/%zu", i), times[i]);
    }
    remount();
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        struct stat status = stat_of(text("mnt/%zu", i));
        cr_assert(same(status.st_atim, times[i]) && same(status.st_mtim, times[i]), "time %zu", i);
    }
}

Test(times, one_time_can_be_set_without_the_other)
{
    sh("touch -d @5 mnt/file; touch -a -d @6 mnt/file");
    sh_prints("6 5", "stat -c '%%X %%Y' mnt/file");
    sh("touch -m mnt/file");
    struct stat status = stat_of("mnt/file");
    EQUAL(status.st_atime, 6);
    cr_assert(same(status.st_mtim, status.st_ctim));
}

Test(times, each_change_updates_the_times_that_posix_names)
{
    static const struct {
        const char *command, *path;
        bool mtime, ctime;
    } changes[] = {
        {"echo more >>file", "file", true, true},
        {"truncate -s 100 file", "file", true, true},
        {"fallocate -l 200 file", "file", true, true},
        {"fallocate -p -l 10 file", "file", true, true},
        {": >file", "file", true, true},
        {": >file", "file", true, true}, /* also when it is empty already */
        {"chmod 600 file", "file", false, true},
        {"chown 5 file", "file", false, true},
        {"setfattr -n user.a file", "file", false, true},
        {"setfattr -x user.a file", "file", false, true},
        {"setfacl -m u:7:r file", "file", false, true},
        {"ln file link", "file", false, true},
        {"mv link moved", "file", false, true},
        {"rm moved", "file", false, true},
        {"cat file", "file", false, false},
        {"touch dir/new", "dir", true, true},
        {"echo more >dir/new", "dir", false, false},
        {"mv dir/new .", "dir", true, true},
        {"mv new dir", "dir", true, true},
        {"rm dir/new", "dir", true, true},
        {"mkdir dir/sub", "dir", true, true},
        {"rmdir dir/sub", "dir", true, true},
    };
    sh("mkdir mnt/dir; touch mnt/file");
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        const char *path = text("mnt/%s", changes[i].path);
        set_times(path, long_ago);
        struct stat before = stat_of(path);
        sh("cd mnt; %s", changes[i].command);
        struct stat after = stat_of(path);
        cr_expect(same(after.st_mtim, long_ago) != changes[i].mtime, "%s", changes[i].command);
        cr_expect(same(after.st_ctim, before.st_ctim) != changes[i].ctime, "%s",
                  changes[i].command);
    }
}

Test(times, a_late_flush_of_a_mapping_keeps_the_time_that_a_program_set)
{
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, 8192));
    char *map = map_file(fd, 8192);
    map[0] = 'x';
    set_times("mnt/file", long_ago);
    munmap(map, 8192);
    close(fd);
    remount();
    cr_assert(same(stat_of("mnt/file").st_mtim, long_ago));
    sh_prints("x", "head -c1 mnt/file");
}

Test(times, a_store_through_a_mapping_updates_mtime)
{
    put_file("mnt/file", "abc");
    set_times("mnt/file", long_ago);
    remount();
    int fd = open_file("mnt/file");
    char *map = map_file(fd, 3);
    map[0] = 'x';
    OK(msync(map, 3, MS_SYNC));
    cr_assert(stat_of("mnt/file").st_mtime > long_ago.tv_sec);
}
