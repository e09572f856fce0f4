/* Bad input to btreefs, and who may use an image at the same time. */
#include "tests/mount/mounted.h"

#include "tests/support/forge.h"

#include <signal.h>

TestSuite(refusals, .init = unmounted_enter, .fini = mounted_leave);

/* btreefs must refuse in one line, mount nothing and change no file. */
static void assert_refused(int status, const char *cause, const char *command)
{
    const char *state = "find . -maxdepth 1 -type f -exec cksum {} +; findmnt -rn | grep -c $PWD/";
    char *before = strdup(sh_try("%s", state)->out);
    sh_refused(status, cause, "%s", command);
    cr_assert_str_eq(sh_try("%s", state)->out, before, "%s changed something", command);
    free(before);
}

static void assert_image_refused(const char *cause)
{
    assert_refused(1, cause, "btreefs img mnt");
    assert_refused(1, cause, "btreefs -o ro img mnt");
    assert_refused(1, cause, "btreefsctl tree img /");
    assert_refused(8, cause, "btreefsck img");
}

Test(refusals, a_missing_empty_or_foreign_image)
{
    assert_image_refused("img: No such file");
    sh("touch img");
    assert_image_refused("img: is empty");
    sh("seq 100000 >img");
    assert_image_refused("img: not a btreefs image");
    sh("rm img; mkfifo img");
    assert_image_refused("img: is not a regular file");
}

Test(refusals, a_truncated_image)
{
    sh("mkdir tree; seq 500000 >tree/file; mkbtreefs --from tree img; truncate -s 1M img");
    assert_refused(1, "img: is truncated", "btreefs img mnt");
}

Test(refusals, an_image_of_a_newer_format)
{
    sh("mkbtreefs img");
    forge_field("img", ALL_COPIES, offsetof(struct disk_super, version), FORMAT_VERSION + 1);
    assert_image_refused("upgrade btreefs");
}

Test(refusals, a_bad_mount_point_or_swapped_arguments)
{
    sh("mkbtreefs img; touch file");
    assert_refused(1, "nowhere: the mount point does not exist", "btreefs img nowhere");
    assert_refused(1, "file: the mount point is not a directory", "btreefs img file");
    assert_refused(1, "the image comes first", "btreefs mnt img");
    assert_refused(1, "mnt: is not a btreefs mount point", "btreefsctl umount mnt");
    assert_refused(1, "nowhere: No such file", "btreefsctl umount nowhere");
}

Test(refusals, a_mount_point_in_place_of_its_image)
{
    mount_new("", "");
    sh_refused(8, "mnt: is a mount point, not an image", "btreefsck mnt");
}

Test(refusals, bad_options)
{
    sh("mkbtreefs img");
    assert_refused(2, "expected an IMAGE and a MOUNTPOINT", "btreefs img");
    assert_refused(2, "unknown mount option 'fast'", "btreefs -o ro,fast img mnt");
    assert_refused(2, "commit: '-1' is not a whole number", "btreefs -o commit=-1 img mnt");
    assert_refused(2, "cache: 'lots' is not a size", "btreefs -o cache=lots img mnt");
    assert_refused(2, "cache needs a value", "btreefs -o cache img mnt");
    assert_refused(2, "compress: ", "btreefs -o compress=gzip img mnt");
    assert_refused(1, "absent", "btreefs -o snapshot=absent img mnt");
    assert_refused(16, "unknown option", "btreefsck --fast img");
}

Test(refusals, no_access_to_fuse)
{
    isolate();
    sh("mkbtreefs img; chown %d img mnt; chmod 600 /dev/fuse", USER);
    assert_refused(1, "no access to FUSE: /dev/fuse: Permission", "as_user btreefs img mnt");
    sh("rm /dev/fuse");
    assert_refused(1, "no access to FUSE: /dev/fuse: No such", "btreefs img mnt");
}

Test(refusals, what_an_ordinary_user_may_not_do)
{
    isolate();
    sh("mkbtreefs img; mkdir roots; chown %d mnt", USER);
    assert_refused(1, "mount it with '-o ro'", "as_user btreefs img mnt");
    assert_refused(1, "cannot write to", "as_user btreefs -o ro img roots");
    sh("touch empty; mount --bind empty /etc/fuse.conf");
    assert_refused(1, "user_allow_other", "as_user btreefs -o ro,allow_other img mnt");
}

Test(refusals, a_writer_excludes_other_writers)
{
    mount_new("", "");
    const char *cause = "already mounted read-write on ";
    sh("mkdir second reader; ln img alias; btreefs -o ro img reader");
    foreach (command, "btreefs alias second", "mkbtreefs --force img", "btreefsctl compact img")
        assert_refused(1, cause, command);
    assert_refused(8, cause, "btreefsck --repair img");
}

Test(refusals, in_format_1_a_writer_excludes_everyone_else)
{
    mount_new("--format 1", "");
    const char *cause = "already mounted read-write on ";
    sh("mkdir second; ln img alias");
    assert_refused(1, cause, "btreefs img second");
    assert_refused(1, cause, "btreefs -o ro alias second");
    assert_refused(1, cause, "mkbtreefs --force img");
    assert_refused(1, cause, "btreefsctl import img second");
    assert_refused(8, cause, "btreefsck img");
    assert_refused(8, cause, "btreefsck --repair img");
}

Test(refusals, in_format_1_a_reader_excludes_only_writers)
{
    sh("mkbtreefs --format 1 img; mkdir second");
    mount_image("ro");
    assert_refused(1, "already mounted read-only on ", "btreefs img second");
    assert_refused(1, "already mounted read-only on ", "mkbtreefs --force img");
    sh("btreefsck img; btreefsctl ls img");
}

Test(refusals, a_killed_daemon_leaves_no_lock_and_its_mount_point_is_explained)
{
    mount_new("", "");
    const pid_t daemon = daemon_pid();
    sh("touch mnt/file; sync mnt; stat mnt"); /* from now on the kernel answers this by itself */
    OK(kill(daemon, SIGKILL));
    await_exit(daemon);
    sh("btreefsck img; mkdir second; btreefs img second; btreefsctl umount second");
    sh_refused(1, "its daemon has gone", "btreefs img mnt");
    sh_refused(1, "img has kept everything up to its last commit (1 file, ",
               "btreefsctl umount mnt");
    mount_image("");
    unmount();
}

Test(refusals, root_is_told_when_the_mount_of_a_user_was_dead)
{
    isolate();
    sh("mkbtreefs img; chown %d img mnt; as_user btreefs img mnt", USER);
    const pid_t daemon = (pid_t)sh_number("said=$(btreefsck -y img 2>&1) || echo ${said#*process}");
    OK(kill(daemon, SIGKILL));
    await_exit(daemon);
    sh_refused(1, "its daemon had died", "btreefsctl umount mnt");
}
