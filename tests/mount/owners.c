/* Using an image that somebody else made: uid=, gid=, noperm and user namespaces. */
#include "tests/mount/mounted.h"

/* "img" is a file of USER's, but all that it holds belongs to 1234:5678 and is private. */
static void enter_with_a_colleagues_image(void)
{
    unmounted_enter();
    isolate();
    sh("mkdir -p tree/dir; echo theirs >tree/dir/file; ln -s file tree/dir/link\n"
       "chmod -R go= tree/dir; chown -hR 1234:5678 tree; mkbtreefs --from tree img\n"
       "chown %d img mnt",
       USER);
}

TestSuite(owners, .init = enter_with_a_colleagues_image, .fini = mounted_leave);

/* The owners in the image, one of each. */
static void assert_stored_owners(const char *expected)
{
    sh_prints(expected,
              "btreefsctl umount mnt 2>/dev/null || :; btreefsck img >&2\n"
              "btreefsctl export img out; find out -printf '%%U:%%G\\n' | sort -u | xargs");
}

#define USE_IT                                                                                     \
    "cd mnt; echo mine >>dir/file; chmod 640 dir/file; touch -d @5 dir; ln dir/link dir/same; "    \
    "mkdir new; cp -a dir new; mv dir/file new; rm dir/link"

Test(owners, uid_and_gid_show_one_owner_and_leave_the_stored_ones_alone)
{
    sh_prints("", "as_user btreefs -o uid=%d,gid=%d img mnt 2>&1", USER, USER);
    sh("as_user sh -ec '" USE_IT "; chown -hR %d:%d .'", USER, USER);
    sh_prints("65534:65534", "as_user find mnt -printf '%%U:%%G\\n' | sort -u");
    assert_stored_owners("1234:5678");
}

Test(owners, each_works_alone_and_a_chown_that_could_not_show_is_refused)
{
    mount_image("uid=7");
    sh_prints("7:5678 7:0", "touch mnt/new; stat -c %%u:%%g mnt/dir mnt/new | xargs");
    FAILS(EPERM, chown("mnt/new", 8, -1));
    OK(chown("mnt/new", 7, 9));
    unmount();
    mount_image("gid=7");
    sh_prints("1234:7 0:7", "touch mnt/newer; stat -c %%u:%%g mnt/new mnt/newer | xargs");
    FAILS(EPERM, chown("mnt/new", -1, 8));
    assert_stored_owners("0:5678 1234:5678 1234:9");
}

Test(owners, another_user_cannot_create_a_program_that_runs_as_the_shown_owner)
{
    mount_image("uid=0,gid=0");
    OK(chmod("mnt", 0777));
    become(USER, USER);
    close(OK(creat("mnt/program", 06755)));
    EQUAL(stat_of("mnt/program").st_mode & ALLPERMS, 0755);
}

Test(owners, noperm_lets_the_user_do_everything_and_shows_the_stored_owners)
{
    sh_prints("", "as_user btreefs -o noperm img mnt 2>&1");
    sh_prints("1234:5678", "as_user stat -c %%u:%%g mnt/dir/file");
    sh("as_user sh -ec 'cd mnt; echo mine >>dir/file; chmod 0 dir/file; touch -d @5 dir\n"
       "mkdir new; mv dir/file new; rm -r dir; test -w new/file; test -x new'");
    sh("fails as_user test -x mnt/new/file");
    sh_refused(1, "Permission denied", "cat mnt/new/file");
    sh_prints("theirs\nmine", "as_user cat mnt/new/file");
    assert_stored_owners("1234:5678 65534:65534");
}

Test(owners, noperm_keeps_acls_and_the_umask)
{
    sh("btreefs -o noperm img mnt; cd mnt; touch plain acl; setfacl -m u:7:rw acl\n"
       "setfacl -m d:o::rwx dir; touch dir/heir");
    sh_prints("644 664 606", "cd mnt; stat -c %%a plain acl dir/heir | xargs");
    sh("getfacl -n mnt/acl | grep -x user:7:rw-; chmod g=r mnt/acl; getfacl mnt/acl | grep -x "
       "mask::r--");
}

Test(owners, bad_options_are_refused)
{
    sh_refused(2, "noperm cannot go with allow_other", "btreefs -o noperm,allow_other img mnt");
    sh_refused(2, "noperm cannot go with allow_root", "btreefs -o allow_root,noperm img mnt");
    sh_refused(2, "uid: 'me' is not a whole number", "btreefs -o uid=me img mnt");
    sh_refused(2, "gid: '4294967295' is not", "btreefs -o gid=4294967295 img mnt");
    sh_refused(1, "uid=5: this user namespace has no such id",
               "as_user unshare -Urm btreefs -o uid=5 img mnt");
}

Test(owners, a_root_that_the_user_cannot_use_is_reported_with_the_way_in)
{
    static const struct {
        const char *change, *options, *said;
    } cases[] = {
        {"chmod 755", "rw",
         "you cannot write to its root directory, which has owner 1234:5678 and mode 755; "
         "mount it with '-o uid=65534,gid=65534' or '-o noperm'"},
        {"chmod 755", "ro", ""},
        {"chmod 700", "ro", "you cannot read its root"},
        {"chmod 777", "rw", ""},
        {"setfacl -m u:65534:rx", "rw", "you cannot write"},
        {"setfacl --set u::rwx,g::-,o::-,u:65534:rwx", "rw", ""},
        {"setfacl --set u::rwx,g::-,o::-,g:65534:rwx", "rw", ""},
        {"setfacl --set u::rwx,g::-,o::rwx,g:65534:rx", "rw", "you cannot write"},
        {"chmod 555", "uid=65534", "mode 555; mount it with '-o noperm'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *said = sh("btreefs img mnt; %s mnt; btreefsctl umount mnt\n"
                              "as_user btreefs -o %s img mnt 2>&1; btreefsctl umount mnt",
                              cases[i].change, cases[i].options);
        cr_expect(cases[i].said[0] ? strstr(said, cases[i].said) != NULL : !said[0], "case %zu: %s",
                  i, said);
    }
}

Test(owners, in_a_user_namespace_files_without_a_mapping_are_the_users_own)
{
    sh("btreefs img mnt; setfacl -m u:7:r mnt/dir/file; setfattr -n trusted.a mnt/dir/file\n"
       "btreefsctl umount mnt");
    sh_prints("0:0", "as_user unshare -Urm bash -ec 'btreefs img mnt 2>&1; trap \"btreefsctl "
                     "umount mnt\" EXIT\n(" USE_IT "); ls -lR mnt 2>&1 >/dev/null\n"
                     "getfattr -d -m - mnt/new/file 2>&1 >/dev/null\n"
                     "find mnt -printf \"%%U:%%G\\n\" | sort -u'");
    assert_stored_owners("1234:5678");
    sh("getfacl -n out/new/file | grep user:7:r");
}

Test(owners, noperm_works_in_a_user_namespace_that_has_no_root)
{
    sh("skip_unless_works unshare -Uc --keep-caps true\n"
       "as_user unshare -Ucm --keep-caps bash -ec 'btreefs -o noperm img mnt\n"
       "trap \"btreefsctl umount mnt\" EXIT; : >mnt/new'");
    assert_stored_owners("1234:5678");
}

Test(owners, mounting_on_a_mount_says_so)
{
    sh("cp img second; chown %d second; as_user btreefs img mnt", USER);
    foreach (who, "", "as_user")
        sh_refused(1, "mnt: is already a mount of /", "%s btreefs second mnt", who);
    sh("btreefsctl umount mnt; mount -t tmpfs -o mode=755 volume mnt");
    sh_refused(1, "mnt: is already a mount, of type tmpfs; choose", "as_user btreefs img mnt");
    sh_refused(0, "mnt: is already a mount, of type tmpfs; the image will hide it",
               "btreefs img mnt");
}
