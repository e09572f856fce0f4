/* Names, file types, links and renames. */
#include "tests/mount/mounted.h"

#include <dirent.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

TestSuite(names, .init = mounted_enter, .fini = mounted_leave);

static int rename_with(const char *from, const char *to, unsigned flags)
{
    return renameat2(AT_FDCWD, from, AT_FDCWD, to, flags);
}

Test(names, every_file_type_keeps_its_type_in_stat_and_in_listings)
{
    skip_unless_root();
    static const mode_t types[] = {S_IFREG, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK};
    for (size_t i = 0; i < COUNT_OF(types); i++)
        OK(mknod(text("mnt/%d", IFTODT(types[i])), types[i] | 0600, makedev(4095, 1048575)));
    OK(mkdir(text("mnt/%d", DT_DIR), 0700));
    OK(symlink("nowhere", text("mnt/%d", DT_LNK)));
    remount();

    int count = 0;
    DIR *dir = opendir("mnt");
    for (struct dirent *entry; (entry = readdir(dir)); count++) {
        struct stat status = stat_of(text("mnt/%s", entry->d_name));
        EQUAL(entry->d_type, IFTODT(status.st_mode));
        if (entry->d_name[0] == '.')
            continue;
        EQUAL(entry->d_type, strtol(entry->d_name, NULL, 10));
        EQUAL(entry->d_ino, status.st_ino);
        bool device = entry->d_type == DT_CHR || entry->d_type == DT_BLK;
        EQUAL(status.st_rdev, device ? makedev(4095, 1048575) : 0);
    }
    closedir(dir);
    EQUAL(count, 9);
}

Test(names, fifos_sockets_and_devices_work)
{
    sh_prints("through", "mkfifo mnt/fifo; echo through >mnt/fifo & cat mnt/fifo");
    sh_prints(" 00 00", "mknod mnt/zero c 1 5; od -An -tx1 -N2 mnt/zero");

    struct sockaddr_un address = {AF_UNIX, "mnt/socket"};
    int fd = OK(socket(AF_UNIX, SOCK_DGRAM, 0));
    OK(bind(fd, (struct sockaddr *)&address, sizeof address));
    OK(sendto(fd, "abc", 3, 0, (struct sockaddr *)&address, sizeof address));
    EQUAL(recv(fd, (char[8]){0}, 8, 0), 3);
    close(fd);
    unmount();
}

/* A name of `length` times one byte. */
static const char *repeated(int byte, size_t length)
{
    char name[4097] = "";
    memset(name, byte, length);
    return text("%s", name);
}

Test(names, a_name_is_any_1_to_255_bytes)
{
    for (int pass = 0; pass < 2; pass++) {
        for (int byte = 1; byte < 256; byte++) {
            if (byte == '/')
                continue;
            int flags = pass == 0 ? O_CREAT | O_EXCL : 0;
            close(OK(open(text("mnt/%s", repeated(byte, byte)), flags, 0644)));
            close(
                OK(open(text("mnt/%s", repeated(byte, 256 - byte + (byte == 128))), flags, 0644)));
        }
        remount();
    }
    sh_prints("508", "find mnt -type f -printf x | wc -c");
}

Test(names, a_longer_name_is_refused_by_every_call)
{
    put_file("mnt/file", "");
    const char *path = text("mnt/%s", repeated('x', 256));
    FAILS(ENAMETOOLONG, creat(path, 0644));
    FAILS(ENAMETOOLONG, access(path, F_OK));
    FAILS(ENAMETOOLONG, mkdir(path, 0755));
    FAILS(ENAMETOOLONG, symlink("file", path));
    FAILS(ENAMETOOLONG, link("mnt/file", path));
    FAILS(ENAMETOOLONG, rename("mnt/file", path));
    FAILS(ENAMETOOLONG, unlink(path));
    FAILS(ENAMETOOLONG, access(text("mnt/.btreefs/snapshots/%s", repeated('x', 256)), F_OK));
    sh_prints("255", "stat -f -c %%l mnt");
}

Test(names, symlinks_hold_targets_of_up_to_4095_bytes)
{
    static const int lengths[] = {1, 115, 116, 117, 512, 4095};
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        OK(symlink(repeated('t', lengths[i]), text("mnt/%zu", i)));
    FAILS(ENAMETOOLONG, symlink(repeated('t', 4096), "mnt/long"));
    remount();
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        sh_prints(repeated('t', lengths[i]), "readlink mnt/%zu", i);
        EQUAL(stat_of(text("mnt/%zu", i)).st_size, lengths[i]);
    }
}

Test(names, link_counts_follow_every_change)
{
    const char *counts = "stat -c %h mnt mnt/a mnt/b mnt/file | xargs";
    sh("cd mnt; mkdir -p a/x a/y b/z; echo one >file; ln file a/second; ln file b/third");
    sh_prints("4 4 3 3", "%s", counts);
    sh("cd mnt; mv a/x b; mv -T a/y b/z; echo two >other; mv other b/third");
    sh_prints("4 2 4 2", "%s", counts);
    remount();
    sh_prints("4 2 4 2", "%s", counts);
    sh_prints("one\nmore", "echo more >>mnt/file; rm mnt/file; cat mnt/a/second");
    EQUAL(stat_of("mnt/a/second").st_nlink, 1);
    FAILS(EPERM, link("mnt/a", "mnt/c"));
}

Test(names, inode_numbers_are_distinct_and_survive_renames_and_remounts)
{
    const char *numbers = "find mnt -printf '%f %i\\n' | sort";
    sh("mkdir mnt/{a,b}; touch mnt/a/{1..300}; %s >before", numbers);
    sh("mv mnt/a/1* mnt/b; mv mnt/a mnt/b");
    remount();
    sh("%s | diff - before", numbers);
    sh_prints("303", "cut -d' ' -f2 before | sort -u | wc -l");
}

Test(names, rename_replaces_what_it_may_and_refuses_the_rest)
{
    sh("cd mnt; mkdir -p empty full/sub dir/inner; echo new >new; echo old >old; ln new alias");
    FAILS(ENOTEMPTY, rename("mnt/dir", "mnt/full"));
    FAILS(ENOTEMPTY, rmdir("mnt/full"));
    FAILS(EISDIR, rename("mnt/new", "mnt/empty"));
    FAILS(ENOTDIR, rename("mnt/dir", "mnt/old"));
    FAILS(EINVAL, rename("mnt/dir", "mnt/dir/inner/dir"));
    OK(rename("mnt/new", "mnt/alias")); /* two names of one file: both stay */
    OK(rename("mnt/new", "mnt/old"));
    OK(rename("mnt/dir", "mnt/empty"));
    remount();
    sh_prints("alias empty empty/inner full full/sub old", "cd mnt; find * | sort | xargs");
    sh_prints("new", "cat mnt/old");
}

Test(names, rename_noreplace_takes_only_a_free_name)
{
    sh("echo a >mnt/a; echo b >mnt/b");
    FAILS(EEXIST, rename_with("mnt/a", "mnt/b", RENAME_NOREPLACE));
    OK(rename_with("mnt/a", "mnt/c", RENAME_NOREPLACE));
    remount();
    sh_prints("mnt/b:b\nmnt/c:a", "grep . mnt/*");
}

Test(names, rename_exchange_swaps_a_file_and_a_directory_between_parents)
{
    sh("mkdir -p mnt/p/dir/inner mnt/q; echo data >mnt/q/file");
    FAILS(ENOENT, rename_with("mnt/p/dir", "mnt/q/missing", RENAME_EXCHANGE));
    FAILS(EINVAL, rename_with("mnt/p", "mnt/p/dir", RENAME_EXCHANGE));
    OK(rename_with("mnt/p/dir", "mnt/q/file", RENAME_EXCHANGE));
    remount();
    sh_prints("data", "cat mnt/p/dir; test -d mnt/q/file/inner");
    sh_prints("2 3", "stat -c %%h mnt/p mnt/q | xargs");

    DIR *dir = opendir("mnt/q/file");
    struct dirent *entry = readdir(dir);
    while (strcmp(entry->d_name, "..") != 0)
        entry = readdir(dir);
    EQUAL(entry->d_ino, stat_of("mnt/q").st_ino);
    closedir(dir);
}

Test(names, rename_whiteout_leaves_a_device_0_0_behind)
{
    sh("echo a >mnt/a; echo b >mnt/b");
    FAILS(EEXIST, rename_with("mnt/a", "mnt/b", RENAME_WHITEOUT | RENAME_NOREPLACE));
    OK(rename_with("mnt/a", "mnt/b", RENAME_WHITEOUT));
    for (int pass = 0; pass < 2; pass++) {
        sh_prints("c--------- 0:0\na", "stat -c '%%A %%t:%%T' mnt/a; cat mnt/b");
        remount();
    }
}

Test(names, a_file_stays_usable_after_unlink_and_is_freed_at_close)
{
    const long long empty = df_used();
    int fd = open_file("mnt/file");
    write_random(fd, 0, MEBI, 1);
    OK(unlink("mnt/file"));
    sh_prints("", "ls -A mnt");
    put_file("mnt/file", "another");
    write_random(fd, MEBI, MEBI, 2);
    OK(fchmod(fd, 0600));
    OK(fsync(fd));
    EQUAL(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED), 0);
    assert_random(fd, 0, MEBI, 1);
    assert_random(fd, MEBI, MEBI, 2);
    struct stat status;
    OK(fstat(fd, &status));
    EQUAL(status.st_nlink, 0);
    cr_assert(status.st_ino != stat_of("mnt/file").st_ino);
    close(fd);
    await_used_at_most(empty + 64 * KIBI);
    unmount();
}

Test(names, a_removed_directory_that_is_still_open_takes_no_entries)
{
    OK(mkdir("mnt/dir", 0755));
    int fd = OK(open("mnt/dir", O_DIRECTORY));
    OK(rmdir("mnt/dir"));
    struct stat status;
    OK(fstat(fd, &status));
    EQUAL(status.st_nlink, 0);
    FAILS(ENOENT, mkdirat(fd, "sub", 0755));
    close(fd);
    unmount();
}
