/* Extended attributes and POSIX ACLs. */
#include "tests/mount/mounted.h"

#include <sys/xattr.h>

#define ACL_OF "getfacl -cnE"

TestSuite(xattrs, .init = mounted_enter, .fini = mounted_leave);

Test(xattrs, every_namespace_holds_values_of_up_to_64_kib)
{
    skip_unless_root();
    static const char *const spaces[] = {"user", "trusted", "security"};
    static const size_t sizes[] = {0, 1, 300, 1000, 4096, 65535, 65536};
    static char value[65537], found[65536];
    put_file("mnt/file", "");
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < COUNT_OF(spaces) * COUNT_OF(sizes); i++) {
            const size_t size = sizes[i / 3];
            const char *name = text("%s.%zu", spaces[i % 3], size);
            random_fill(i, 1, value, size);
            if (pass == 0)
                OK(setxattr("mnt/file", name, value, size, 0));
            EQUAL(getxattr("mnt/file", name, NULL, 0), size);
            EQUAL(getxattr("mnt/file", name, found, sizeof found), size);
            cr_assert(memcmp(found, value, size) == 0, "%s", name);
        }
        remount();
    }
    FAILS(E2BIG, setxattr("mnt/file", "user.big", value, sizeof value, 0));
    sh_prints("21", "getfattr -m - mnt/file | grep -c '^[ust]'");
}

Test(xattrs, flags_small_buffers_and_bad_names_give_the_usual_errors)
{
    char buffer[4];
    FAILS(ENODATA, setxattr("mnt", "user.a", "x", 1, XATTR_REPLACE));
    FAILS(ENODATA, getxattr("mnt", "user.a", buffer, sizeof buffer));
    FAILS(ENODATA, removexattr("mnt", "user.a"));
    OK(setxattr("mnt", "user.a", "x", 1, XATTR_CREATE));
    FAILS(EEXIST, setxattr("mnt", "user.a", "x", 1, XATTR_CREATE));
    OK(setxattr("mnt", "user.a", "12345", 5, XATTR_REPLACE));
    FAILS(ERANGE, getxattr("mnt", "user.a", buffer, sizeof buffer));
    FAILS(ERANGE, listxattr("mnt", buffer, sizeof buffer));
    FAILS(EOPNOTSUPP, setxattr("mnt", "other.a", "x", 1, 0));
    FAILS(EOPNOTSUPP, setxattr("mnt", "system.a", "x", 1, 0));
    FAILS(EINVAL, setxattr("mnt", "user.", "x", 1, 0));
    OK(removexattr("mnt", "user.a"));
    EQUAL(listxattr("mnt", NULL, 0), 0);
    EQUAL(stat_of("mnt").st_blocks, 0);
    unmount();
}

Test(xattrs, a_file_takes_as_many_as_can_be_listed_and_frees_them)
{
    static char names[65536];
    const long long empty = df_used();
    put_file("mnt/file", "");
    int count = 0;
    while (setxattr("mnt/file", text("user.%0250d", count), names, 2000, 0) == 0)
        count++;
    EQUAL(errno, ENOSPC);
    EQUAL(count, 256);
    remount();
    EQUAL(listxattr("mnt/file", names, sizeof names), sizeof names);
    OK(unlink("mnt/file"));
    await_used_at_most(empty);
}

Test(xattrs, trusted_attributes_are_hidden_from_ordinary_users)
{
    skip_unless_root();
    sh("ln -s file mnt/link; touch mnt/file; setfattr -h -n trusted.a -v 1 mnt/file mnt/link");
    sh_prints("1", "getfattr -h --only-values -n trusted.a mnt/link");
    become(USER, USER);
    EQUAL(listxattr("mnt/file", NULL, 0), 0);
    FAILS(ENODATA, getxattr("mnt/file", "trusted.a", NULL, 0));
    FAILS(EACCES, setxattr("mnt/file", "user.a", "", 0, 0));
    FAILS(EPERM, setxattr("mnt/file", "security.a", "", 0, 0));
}

Test(xattrs, noxattr_hides_them_and_keeps_them)
{
    sh("setfattr -n user.a -v 1 mnt");
    unmount();
    mount_image("noxattr");
    FAILS(EOPNOTSUPP, getxattr("mnt", "user.a", NULL, 0));
    FAILS(EOPNOTSUPP, setxattr("mnt", "user.b", "", 0, 0));
    sh_prints("640", "umask 027; touch mnt/file; stat -c %%a mnt/file");
    unmount();
    mount_image("");
    sh_prints("1", "getfattr --only-values -n user.a mnt");
}

Test(xattrs, an_acl_grants_and_denies_access)
{
    sh("cd mnt; touch granted denied; chmod 600 granted\n"
       "setfacl -m u:%d:r granted; setfacl -m g:%d:- denied",
       USER, USER);
    remount();
    become(USER, USER);
    close(OK(open("mnt/granted", O_RDONLY)));
    FAILS(EACCES, open("mnt/granted", O_WRONLY));
    FAILS(EACCES, open("mnt/denied", O_RDONLY));
    become(0, 0);
    sh("setfacl -b mnt/granted");
    become(USER, USER);
    FAILS(EACCES, open("mnt/granted", O_RDONLY));
}

Test(xattrs, the_mode_and_the_acl_stay_in_step)
{
    sh_prints("674", "touch mnt/file; setfacl -m u:7:rwx mnt/file; stat -c %%a mnt/file");
    sh_prints("user::r-x user:7:rwx group::r-- mask::--x other::---",
              "chmod 510 mnt/file; " ACL_OF " mnt/file | xargs");
    sh_prints("751", "setfacl --set u::rwx,g::rx,o::x mnt/file; stat -c %%a mnt/file");
    EQUAL(listxattr("mnt/file", NULL, 0), 0); /* the mode says it all */
    unmount();
}

Test(xattrs, a_default_acl_is_inherited_and_overrides_the_umask)
{
    sh("cd mnt; mkdir dir; setfacl -d --set u::rwx,u:7:rwx,g::rx,o::r dir; umask 077\n"
       "mkdir dir/sub; touch dir/sub/file plain; mkfifo dir/fifo; ln -s x dir/link");
    remount();
    sh_prints("774 664 664 777 600",
              "cd mnt; stat -c %%a dir/{sub,sub/file,fifo,link} plain | xargs");
    sh_prints("user::rw- user:7:rwx group::r-x mask::rw- other::r--",
              ACL_OF " mnt/dir/sub/file | xargs");
    sh_prints("user::rwx user:7:rwx group::r-x mask::rwx other::r--",
              ACL_OF " -d mnt/dir/sub | xargs");
    sh_prints("644", "setfacl -k mnt/dir; touch mnt/dir/later; stat -c %%a mnt/dir/later");
}
