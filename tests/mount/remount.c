/* mount -o remount. */
#include "tests/mount/mounted.h"

static void enter_isolated(void)
{
    unmounted_enter();
    isolate();
}

TestSuite(remounting, .init = enter_isolated, .fini = mounted_leave);

Test(remounting, read_only_commits_and_can_be_undone)
{
    mount_new("", "commit=3600,noexec");
    sh("echo first >mnt/file; mount -n -o remount,ro mnt");
    sh_prints("first", "cp img copy; btreefsctl cat copy file");
    sh_prints("ro,noexec,noatime", "findmnt -no VFS-OPTIONS mnt");
    FAILS(EROFS, open("mnt/file", O_WRONLY));
    sh("mount -n -o remount,rw,exec,nosuid mnt; echo second >>mnt/file");
    sh_prints("rw,nosuid,noatime", "findmnt -no VFS-OPTIONS mnt");
    remount();
    sh_prints("first\nsecond", "cat mnt/file");
}

Test(remounting, sync_makes_names_durable_from_then_on)
{
    mount_new("", "commit=3600");
    sh("mount -n -o remount,sync mnt; mkdir mnt/kept; mount -n -o remount,async mnt; mkdir "
       "mnt/not");
    sh_prints("kept", "cp img copy; btreefsctl ls copy");
}

Test(remounting, what_cannot_change_is_named)
{
    mount_new("", "");
    int fd = open_file("mnt/file");
    sh_refused(1, "mnt: is busy", "btreefs -o remount,ro img mnt");
    close(fd);
    sh_refused(1, "only root can remount", "as_user btreefs -o remount,ro img mnt");
    sh_refused(1, "is not a btreefs mount point", "btreefs -o remount,ro img .");
    sh_refused(0, "'commit=9' stays as it was", "btreefs -o remount,commit=9 img mnt");
    unmount();
    mount_image("ro");
    sh_refused(1, "cannot write to the image; unmount it", "btreefs -o remount,rw img mnt");
}
