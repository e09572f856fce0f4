/* Snapshots of a live mount. */
#include "tests/mount/mounted.h"

#include <sys/mman.h>
#include <sys/xattr.h>

#define LIST "mnt/.btreefs/snapshots"
#define ONE LIST "/one"

TestSuite(snapshots, .init = mounted_enter, .fini = mounted_leave);

static void snapshot_a_small_tree(void)
{
    sh("cd mnt; mkdir -p dir/sub empty; seq 99999 >dir/file; ln dir/file link; ln -s dir symlink\n"
       "install -m 600 /dev/null private; if_root chown 7 private\n"
       "setfattr -n user.a -v 1 link; cp -a . ../before\n"
       "btreefsctl snapshot create . one");
}

Test(snapshots, keep_their_state_while_the_live_tree_changes)
{
    snapshot_a_small_tree();
    sh("diff -r mnt " ONE "; echo more >>mnt/link; chmod 0 mnt/dir; rm -r mnt/{empty,private}");
    sh_prints("3", "{ diff -qr mnt " ONE " || :; } | grep -c 'link \\|^Only'");
    sh("same_tree before " ONE);
    remount();
    sh("same_tree before " ONE);
}

Test(snapshots, can_be_sent_while_the_image_is_written)
{
    snapshot_a_small_tree();
    sh("(while [ ! -e stop ]; do seq 99999 >mnt/busy; sync mnt/busy; done) &\n"
       "trap 'touch stop; wait' EXIT; btreefsctl send img one | btreefsctl receive copy\n"
       "mv mnt/dir mnt/moved; btreefsctl snapshot create mnt two\n"
       "btreefsctl send --since one img two | btreefsctl receive copy");
    sh("holds copy before --snapshot one; cp -a " LIST "/two two; holds copy two");
    sh_refused(1, "mounted",
               "btreefsctl send copy two >two.stream; btreefsctl receive img <two.stream");
    unmount();
}

Test(snapshots, cp_a_restores_files_into_the_live_tree)
{
    snapshot_a_small_tree();
    sh("echo spoilt >mnt/dir/file; cp -a " ONE "/dir/file mnt/dir; cmp {mnt,before}/dir/file");
    sh("rm -r mnt/*; cp -a " ONE "/. mnt");
    sh("same_tree before mnt");
    sh_prints("1", "getfattr --only-values -n user.a mnt/link");
    unmount();
}

Test(snapshots, hold_every_write_that_has_returned)
{
    int fd = open_file("mnt/file");
    OK(write(fd, "write", 5));
    sh("btreefsctl snapshot create mnt one");
    OK(pwrite(fd, "later", 5, 0));
    sh_prints("write", "cat " ONE "/file");
}

Test(snapshots, hold_every_store_through_a_mapping)
{
    scatter_stores();
    sh("btreefsctl snapshot create mnt one");
    EQUAL(sh_number("tr -d '\\0' <" ONE "/mapped | wc -c"), SCATTERED_STORES);
}

Test(snapshots, are_reachable_by_name_but_never_listed)
{
    snapshot_a_small_tree();
    sh_prints("snapshots\none", "ls -A mnt/.btreefs; ls -A " LIST);
    sh_prints("", "rsync -a mnt/ copy; { ls -a mnt copy; du -a mnt; } | sed -n /btreefs/p");
    sh("find mnt -mindepth 1 -delete");
    sh("same_tree before " ONE);
    FAILS(ENOENT, access(ONE "/.btreefs", F_OK));
    OK(mkdir("mnt/dir", 0755));
    OK(mkdir("mnt/dir/.btreefs", 0755)); /* only the root's is special */
}

Test(snapshots, an_imported_file_of_the_same_name_hides_them_and_can_be_moved_away)
{
    unmount();
    sh("mkdir tree; echo real >tree/.btreefs; btreefsctl import img tree");
    mount_image("");
    sh_prints("real", "cat mnt/.btreefs");
    sh_prints("snapshots", "mv mnt/.btreefs mnt/moved; ls mnt/.btreefs");
}

Test(snapshots, appear_and_disappear_at_once)
{
    FAILS(ENOENT, access(ONE, F_OK));
    for (int i = 0; i < 3; i++) {
        sh_prints("", "ls " LIST);
        sh("echo %d >mnt/file; btreefsctl snapshot create mnt one", i);
        sh_prints(text("one\n%d", i), "ls " LIST "; cat " ONE "/file");
        sh_prints("one", "btreefsctl snapshot list --json mnt | jq -r '.[].name'");
        sh("btreefsctl snapshot delete mnt one");
        FAILS(ENOENT, access(ONE "/file", F_OK));
    }
}

Test(snapshots, cannot_be_changed)
{
    skip_unless_root();
    snapshot_a_small_tree();
    FAILS(EROFS, mkdir(ONE "/new", 0755));
    FAILS(EROFS, creat(ONE "/new", 0644));
    FAILS(EROFS, creat(ONE "/link", 0644));
    FAILS(EROFS, unlink(ONE "/link"));
    FAILS(EROFS, rmdir(ONE "/empty"));
    FAILS(EROFS, chmod(ONE "/link", 0));
    FAILS(EROFS, setxattr(ONE "/link", "user.b", "", 0, 0));
    FAILS(EROFS, removexattr(ONE "/link", "user.a"));
    FAILS(EROFS, rename("mnt/link", ONE "/new"));
    FAILS(EXDEV, rename(ONE "/link", "mnt/new"));
    FAILS(EXDEV, link(ONE "/link", "mnt/new"));
    FAILS(EROFS, rmdir(ONE));
    FAILS(EROFS, mkdir(LIST "/two", 0755));
    FAILS(EROFS, chmod(LIST, 0));
    FAILS(EEXIST, mkdir("mnt/.btreefs", 0755));
    FAILS(EBUSY, rmdir("mnt/.btreefs"));
    FAILS(EBUSY, rename("mnt/.btreefs", "mnt/new"));
    FAILS(EBUSY, rename("mnt/empty", "mnt/.btreefs"));

    int fd = OK(open(ONE "/link", O_RDWR)); /* the daemon is not asked about opens */
    FAILS(EROFS, write(fd, "x", 1));
    FAILS(EROFS, pwrite(fd, text("%04096d", 0), 4096, 4096));
    FAILS(EROFS, fallocate(fd, 0, 0, MEBI));
    close(fd);
    sh("same_tree before " ONE);
    unmount();
}

Test(snapshots, a_store_through_a_mapping_does_not_last_in_a_snapshot)
{
    snapshot_a_small_tree();
    int fd = OK(open(ONE "/link", O_RDWR));
    char *map = map_file(fd, 1);
    map[0] = 'x';
    munmap(map, 1);
    close(fd);
    sh("for i in {1..300}; do cmp -s before/link " ONE "/link && exit; sleep 0.1; done; exit 1");
}

Test(snapshots, keep_the_permissions_that_files_had)
{
    snapshot_a_small_tree();
    sh("chmod 644 mnt/private; chmod 600 mnt/link");
    become(USER, USER);
    FAILS(EACCES, open(ONE "/private", O_RDONLY));
    close(OK(open(ONE "/link", O_RDONLY)));
}

Test(snapshots, only_the_mounts_owner_and_root_create_and_delete)
{
    snapshot_a_small_tree();
    sh("chown %d mnt", USER);
    sh_refused(1, "only the user who mounted it", "as_user btreefsctl snapshot create mnt two");
    sh_refused(1, "only the user who mounted it", "as_user btreefsctl snapshot delete mnt one");
    sh_prints("one", "as_user btreefsctl snapshot list --json mnt | jq -r '.[].name'");
}

Test(snapshots, bad_names_and_offline_actions_are_refused)
{
    snapshot_a_small_tree();
    sh_refused(1, "already", "btreefsctl snapshot create mnt one");
    sh_refused(1, "no snapshot", "btreefsctl snapshot delete mnt two");
    sh_refused(1, "has no '/'", "btreefsctl snapshot create mnt a/b");
    sh_refused(1, "unmount it first", "btreefsctl snapshot rollback mnt one");
    sh_refused(1, "unmount it first", "btreefsctl snapshot rollback img one");
}

Test(snapshots, one_can_be_mounted_by_itself)
{
    snapshot_a_small_tree();
    sh("rm -r mnt/*");
    unmount();
    mount_image("snapshot=one");
    sh("same_tree before mnt");
    FAILS(EROFS, open("mnt/link", O_WRONLY));
}

Test(snapshots, deleting_one_whose_files_are_open_frees_it_and_never_shows_other_data)
{
    const long long empty = df_used();
    int fd = open_file("mnt/file");
    write_random(fd, 0, 8 * MEBI, 1);
    close(fd);
    sh("btreefsctl snapshot create mnt one; rm mnt/file");
    fd = OK(open(ONE "/file", O_RDONLY));
    int dir = OK(open(ONE, O_DIRECTORY));
    assert_random(fd, 0, 100, 1);
    sh("btreefsctl snapshot delete mnt one");
    await_used_at_most(empty);

    sh("head -c 8M /dev/zero >mnt/file; btreefsctl snapshot create mnt one");
    FAILS(ESTALE, pread(fd, (char[1]){0}, 1, 4 * MEBI));
    FAILS(ESTALE, openat(dir, "other", O_RDONLY));
    close(fd);
    close(dir);
    unmount();
}

Test(snapshots, changing_attributes_on_a_full_image_leaves_room_to_delete_a_file)
{
    static const char *const changes[] = {"chmod 600", "setfattr -x user.a"};
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        unmount();
        mount_new("--force --size 20M", "");
        sh("mkdir mnt/dir; touch mnt/dir/{1..3000}; setfattr -n user.a mnt/dir/*\n"
           "btreefsctl snapshot create mnt one");
        sh_refused(1, "No space left", "cat /dev/zero >mnt/big");
        cr_assert(strstr(sh_try("%s mnt/dir/*", changes[i])->err, "No space left"));
        sh("rm mnt/big");
    }
}

Test(snapshots, deleting_one_works_on_a_full_image)
{
    unmount();
    mount_new("--force --size 8M", "");
    const long long empty = df_used();
    sh("mkdir mnt/{1..200}; for d in mnt/*; do seq 1000 >$d/file; done\n"
       "btreefsctl snapshot create mnt one");
    sh_refused(1, "No space left", "cat /dev/zero >mnt/big");
    sh_try("btreefsctl snapshot create mnt two || :; rm -rf mnt/*"); /* either may find no room */
    sh("for name in $(ls " LIST "); do btreefsctl snapshot delete mnt $name; done; rm -rf mnt/*");
    await_used_at_most(empty);
    unmount();
}

Test(snapshots, one_holds_the_stores_in_many_mapped_files)
{
    char **maps = map_many_files();
    foreach (name, "a", "b", "c") {
        const char byte = name[0];
        store_in_many_files(maps, byte);
        sh("btreefsctl snapshot create mnt %c", byte);
        assert_stored_in_many_files(text("mnt/.btreefs/snapshots/%c", byte), byte);
    }
}
