/* Branches, mounted, and of a base that is mounted. */
#include "tests/mount/mounted.h"

TestSuite(branches, .init = unmounted_enter, .fini = mounted_leave);

Test(branches, a_hundred_start_at_once_while_their_base_is_written)
{
    mount_new("", "");
    sh("seq 100000 | tee file >mnt/file; btreefsctl snapshot create mnt one\n"
       "(while [ ! -e done ]; do seq 5 50000 >mnt/file; sync mnt; done) & writer=$!\n"
       "trap 'touch done; wait $writer' EXIT\n"
       "seq 100 | xargs -P 100 -I N sh -c 'btreefsctl branch img one N &&\n"
       "    btreefsctl cat N file | cmp - file' 2>said; [ ! -s said ]");
    sh_prints("true", "btreefsctl snapshot list --json mnt | jq '.[0].branched'");
    sh_refused(1, "--force", "btreefsctl snapshot delete mnt one");
    sh("mkdir second; btreefs 7 second; btreefsctl snapshot delete --force mnt one\n"
       "for i in 1 2 3; do seq 7 200000 >mnt/file; sync mnt; done; cmp file second/file");
}

Test(branches, the_mount_of_one_is_not_mistaken_for_that_of_its_base)
{
    mount_new("", "");
    sh("btreefsctl snapshot create mnt one; btreefsctl branch img one new\n"
       "mkdir second; btreefs new second");
    sh_refused(1, "/second and locked by", "btreefsctl flatten new");
    sh_refused(1, "/mnt and locked by", "btreefsctl compact img");
}

static void share(const char *from, const char *to)
{
    const int in = open(from, O_RDONLY | O_CLOEXEC),
              out = open(to, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    for (ssize_t done; (done = copy_file_range(in, NULL, out, NULL, 1 << 30, 0)) != 0;)
        cr_assert_gt(done, 0);
    close(in);
    close(out);
}

Test(branches, a_small_change_and_a_copy_take_little_space_also_after_compact)
{
    foreach (compression, "none", "zstd") {
        sh("rm -rf src base img; mkdir src; seq 3000000 >src/file\n"
           "mkbtreefs --compress %s --from src base; btreefsctl snapshot create base one\n"
           "btreefsctl branch base one img",
           compression);
        mount_image("");
        sh("head -c 4K /dev/urandom >page; for dir in src mnt; do\n"
           "dd if=page of=$dir/file bs=4K seek=252 conv=notrunc status=none; done");
        remount();
        cr_assert_leq(df_used(),
                      40 << 10); /* with the list of snapshots, and the way to the page */
        share("mnt/file", "mnt/copy");
        sh("cp src/file src/copy; for dir in src mnt; do echo more >>$dir/copy; done");
        remount();
        sh("cmp src/file mnt/file; cmp src/copy mnt/copy");
        cr_assert_lt(df_used(), 256 << 10);
        sh("head -c 3M /dev/urandom >mnt/gap; sync mnt; head -c 1M /dev/urandom >mnt/last\n"
           "sync mnt; truncate -s 4K mnt/last; rm mnt/gap");
        unmount();
        sh("inode=$(stat -c %%i img); btreefsctl compact img; [ $inode != $(stat -c %%i img) ]\n"
           "for file in file copy; do btreefsctl cat img $file | cmp - src/$file; done");
        cr_assert_lt(sh_number("field img used_bytes"), 256 << 10);
    }
}
