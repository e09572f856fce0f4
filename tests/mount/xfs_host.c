/* An image on a full XFS, which refuses to reserve what a file has, and shares blocks on cp. */
#include "tests/mount/mounted.h"

/* Mounts "host", with an image in it whose free pages lie between files, and have been written. */
static void enter_host(void)
{
    unmounted_enter();
    sh("truncate -s 320M xfs; mkfs.xfs -q -m reflink=1 xfs; mkdir host");
    /* The attempt loads the module, if there is one. */
    if (strcmp(sh("mount -o loop xfs host || { fails grep -w xfs /proc/filesystems; echo none; }"),
               "none") == 0) {
        cr_log_warn("SKIPPED %s: this kernel has no XFS", criterion_current_test->name);
        cr_skip_test(); /* which alone says nothing without --verbose */
    }
    sh("mkbtreefs host/img; btreefs host/img mnt; mkdir mnt/old;"
       "head -c 4M /dev/urandom | split -d -a 4 -b 4K - mnt/old/; sync mnt;"
       "rm mnt/old/*[02468]; btreefsctl umount mnt");
}

TestSuite(xfs_host, .fini = mounted_leave);

static void fill_host(void)
{
    sh("touch host/rest; sync -f host; n=0; for size in 64M 8M 1M 64K 4K; do"
       "  while n=$((n + 1)); fallocate -l $size host/filler$n 2>/dev/null; do :; done;"
       "done;"
       "while dd if=/dev/zero of=host/rest bs=4K count=1 oflag=append,sync conv=notrunc; do :; "
       "done");
}

Test(xfs_host, files_can_be_deleted_after_a_new_mount_on_a_full_host)
{
    enter_host();
    fill_host();
    sh("btreefs host/img mnt; rm -r mnt/old; btreefsctl umount mnt; btreefsck host/img");
    sh_prints("", "btreefsctl ls host/img");
}

Test(xfs_host, an_image_that_shares_blocks_with_a_copy_commits_what_it_acknowledged)
{
    enter_host();
    sh("cp --reflink=always host/img host/backup; btreefs -o commit=1000 host/img mnt;"
       "touch mnt/{1..1000}; echo kept >mnt/new");
    fill_host();
    sh("btreefsctl umount mnt; btreefsck host/img; btreefsck host/backup");
    sh_prints("kept", "btreefsctl cat host/img new");
}
