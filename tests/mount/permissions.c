/* Owners, modes, and the setuid, setgid and sticky bits. */
#include "tests/mount/mounted.h"

#include <sys/xattr.h>

#define OTHER 4321

TestSuite(permissions, .init = mounted_enter, .fini = mounted_leave);

static mode_t mode_of(const char *path)
{
    return stat_of(path).st_mode & ALLPERMS;
}

Test(permissions, all_mode_bits_and_32_bit_owners_are_kept)
{
    sh("touch mnt/file; chown 4294967294:4000000000 mnt/file; chmod 7777 mnt/file");
    remount();
    sh_prints("7777 4294967294 4000000000", "stat -c '%%a %%u %%g' mnt/file");
}

Test(permissions, modes_are_enforced_and_new_files_belong_to_their_creator)
{
    sh("mkdir -m 700 mnt/private; mkdir -m 777 mnt/open; touch mnt/private/file mnt/file");
    become(USER, OTHER);
    FAILS(EACCES, open("mnt/private/file", O_RDONLY));
    FAILS(EACCES, open("mnt/file", O_WRONLY));
    FAILS(EACCES, truncate("mnt/file", 5));
    FAILS(EACCES, unlink("mnt/file"));
    FAILS(EPERM, chmod("mnt/file", 0777));
    put_file("mnt/open/mine", "");
    FAILS(EPERM, chown("mnt/open/mine", OTHER, -1));
    EQUAL(stat_of("mnt/open/mine").st_uid, USER);
    EQUAL(stat_of("mnt/open/mine").st_gid, OTHER);
}

Test(permissions, a_setgid_directory_passes_on_its_group)
{
    sh("mkdir mnt/dir; chgrp %d mnt/dir; chmod 2777 mnt/dir", OTHER);
    become(USER, USER);
    OK(mkdir("mnt/dir/sub", 0755));
    OK(symlink("x", "mnt/dir/sub/link"));
    close(OK(creat("mnt/dir/program", 02755))); /* not setgid: the creator is no member */
    become(0, 0);
    remount();
    sh_prints("2755 4321 777 4321 755 4321",
              "stat -c '%%a %%g' mnt/dir/{sub,sub/link,program} | xargs");
}

Test(permissions, a_sticky_directory_lets_only_owners_remove_and_rename)
{
    skip_unless_root();
    sh("mkdir -m 1777 mnt/tmp; install -m 666 -o %d /dev/null mnt/tmp/theirs", OTHER);
    become(USER, USER);
    put_file("mnt/tmp/mine", "");
    FAILS(EPERM, unlink("mnt/tmp/theirs"));
    FAILS(EPERM, rename("mnt/tmp/theirs", "mnt/tmp/taken"));
    FAILS(EPERM, rename("mnt/tmp/mine", "mnt/tmp/theirs"));
    OK(unlink("mnt/tmp/mine"));
}

enum change {
    WRITE,
    DIRECT_WRITE,
    TRUNCATE,
    OPEN_TRUNCATING,
    ALLOCATE,
    PUNCH,
    COPY_RANGE,
    CHANGES
};

static void change_contents(const char *path, enum change change)
{
    static _Alignas(4096) const char page[4096];
    int flags = change == DIRECT_WRITE ? O_DIRECT : change == OPEN_TRUNCATING ? O_TRUNC : 0;
    int fd = OK(open(path, O_RDWR | flags));
    if (change == WRITE || change == DIRECT_WRITE)
        OK(write(fd, page, sizeof page));
    else if (change == TRUNCATE)
        OK(ftruncate(fd, 1));
    else if (change == ALLOCATE || change == PUNCH)
        OK(fallocate(fd, change == PUNCH ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0, 0, 99));
    else if (change == COPY_RANGE)
        EQUAL(copy_file_range(fd, &(off_t){0}, fd, &(off_t){2}, 1, 0), 1);
    close(fd);
}

Test(permissions, changing_contents_clears_setuid_and_setgid_unless_root_does_it)
{
    skip_unless_root();
    static const struct {
        uid_t uid;
        gid_t gid;
        mode_t before, after;
    } cases[] = {{USER, USER, 06777, 0777},   {USER, OTHER, 06777, 0777}, {USER, USER, 02666, 0666},
                 {USER, OTHER, 06666, 02666}, {USER, USER, 04666, 0666},  {0, 0, 06777, 06777},
                 {0, 0, 02666, 02666}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        for (enum change change = 0; change < CHANGES; change++) {
            put_file("mnt/file", "abc");
            OK(chown("mnt/file", OTHER, OTHER));
            OK(chmod("mnt/file", cases[i].before));
            become(cases[i].uid, cases[i].gid);
            change_contents("mnt/file", change);
            become(0, 0);
            cr_expect(mode_of("mnt/file") == cases[i].after, "case %zu, change %d: mode %o", i,
                      change, mode_of("mnt/file"));
        }
    }
}

Test(permissions, changing_contents_or_owner_clears_capabilities)
{
    for (enum change change = 0; change <= 2 * CHANGES; change++) {
        const uid_t uid = change < CHANGES ? USER : 0;
        sh("echo abc >mnt/file; chmod 777 mnt/file; setcap cap_net_raw+p mnt/file");
        OK(getxattr("mnt/file", "security.capability", NULL, 0));
        become(uid, uid);
        if (change < 2 * CHANGES)
            change_contents("mnt/file", change % CHANGES);
        else
            OK(chown("mnt/file", OTHER, -1));
        become(0, 0);
        cr_expect(getxattr("mnt/file", "security.capability", NULL, 0) < 0, "change %d", change);
    }
}

Test(permissions, chown_clears_the_bits_of_programs_but_not_of_directories)
{
    sh("cd mnt; mkdir dir; touch program data; chmod 6755 dir program; chmod 6644 data");
    sh_prints("6755 755 2644", "cd mnt; chown 5 *; stat -c %%a dir program data | xargs");
}

Test(permissions, a_chown_that_changes_nothing_clears_the_bits_only_for_the_owner)
{
    skip_unless_root();
    sh("install -m 6777 -o %d /dev/null mnt/program", OTHER);
    become(USER, USER);
    cr_assert(chown("mnt/program", -1, -1) == 0 || errno == EPERM);
    EQUAL(mode_of("mnt/program"), 06777);
    become(OTHER, OTHER);
    OK(chown("mnt/program", -1, -1));
    EQUAL(mode_of("mnt/program"), 0777);
}

Test(permissions, setting_an_acl_clears_setgid_unless_the_owner_is_in_the_group)
{
    const char *set = "as_user setfacl -m u:7:r mnt/file; stat -c %a mnt/file";
    sh("touch mnt/file; chown %d:%d mnt/file; chmod 2755 mnt/file", USER, OTHER);
    sh_prints("2755", "AS_GROUP=%d %s", OTHER, set);
    sh_prints("755", "setfacl -b mnt/file; %s", set);
}

Test(permissions, setuid_programs_and_devices_work_only_with_suid_and_dev)
{
    skip_unless_root();
    sh("install -m 4755 -o %d /usr/bin/id mnt; mknod mnt/null c 1 3", OTHER);
    sh_prints("4321", "mnt/id -u; : >mnt/null");
    unmount();
    sh_prints("0", "btreefs img mnt; mnt/id -u");
    FAILS(EACCES, open("mnt/null", O_WRONLY));
}

Test(permissions, other_users_need_allow_other)
{
    unmount();
    sh("btreefs img mnt");
    become(USER, USER);
    FAILS(EACCES, open("mnt", O_RDONLY));
}

Test(permissions, allow_root_keeps_others_from_what_the_kernel_has_cached)
{
    skip_unless_root();
    sh("mkdir -m 777 mnt/dir; install -m 666 /etc/passwd mnt/dir/file; ln -s file mnt/dir/link");
    foreach (options, "allow_root", "allow_root,noxattr") {
        unmount();
        sh("btreefs -o %s img mnt; ls -l mnt/dir; cat mnt/dir/link", options);
        int dir = OK(open("mnt/dir", O_PATH));
        become(USER, USER);
        FAILS(EACCES, stat("mnt/dir/file", &(struct stat){0}));
        FAILS(EACCES, readlink("mnt/dir/link", (char[8]){0}, 8));
        FAILS(EACCES, openat(dir, ".", O_RDONLY));
        FAILS(EACCES, openat(dir, "file", O_RDONLY));
        FAILS(EACCES, openat(dir, "file", O_WRONLY));
        become(0, 0);
        close(dir);
    }
}
