/* Readers beside a writable mount. */
#include "tests/mount/mounted.h"

#include <signal.h>

TestSuite(readers, .init = unmounted_enter, .fini = mounted_leave);

#define CHURN "for i in 1 2 3; do head -c 2M /dev/urandom >mnt/file; sync mnt; done"

Test(readers, every_command_that_only_reads_sees_the_last_commit)
{
    mount_new("", "commit=3600");
    sh("btreefsctl snapshot create mnt one; echo first >mnt/file; sync mnt; touch mnt/later");
    sh_prints("file", "btreefsctl ls img");
    sh_prints("first", "as_user btreefsctl cat img file");
    sh_prints("first", "btreefsctl export img out; cat out/file");
    sh("btreefsctl tree img /; as_user btreefsck img");
    sh_prints("+ /file", "btreefsctl snapshot diff img one | grep ^+");
    sh_prints("+ /file\n+ /later", "btreefsctl snapshot diff mnt one | grep ^+ | sort");
    sh("for source in img mnt; do btreefsctl send $source one | btreefsctl receive $source.copy\n"
       "    btreefsctl branch $source one $source.branch; btreefsck $source.branch; done");
    sh_refused(1, "not an image; give /", "btreefsctl ls mnt");
}

Test(readers, a_read_only_mount_outlasts_its_snapshot_and_a_killed_writer)
{
    mount_new("", "");
    const pid_t writer = daemon_pid();
    sh("mkdir live old; head -c 2M /dev/urandom | tee first >mnt/file\n"
       "btreefsctl snapshot create img one; head -c 2M /dev/urandom | tee second >mnt/file\n"
       "sync mnt; btreefs -o ro img live; btreefs -o snapshot=one img old\n"
       "btreefsctl snapshot delete img one; " CHURN);
    cr_assert_geq(sh_number("field img held_bytes"), 4 << 20);
    OK(kill(writer, SIGKILL));
    await_exit(writer);
    sh("fails btreefsctl umount mnt");
    cr_assert_geq(sh_number("field img held_bytes"), 4 << 20);
    mount_image("");
    sh(CHURN "; cmp first old/file; cmp second live/file\n"
             "btreefsctl umount old; btreefsctl umount live");
    sh_prints("0", "field img held_bytes");
    unmount();
}

Test(readers, one_that_starts_just_after_an_unmount_waits_for_the_last_commit)
{
    mount_new("", "commit=3600");
    sh_prints("kept",
              "echo kept >mnt/file; kill -STOP %1$d; umount -c mnt\n"
              "btreefsctl cat img file & sleep 0.3; kill -CONT %1$d; wait $!",
              daemon_pid());
}

Test(readers, keep_out_only_what_would_overwrite_their_commit)
{
    sh("mkbtreefs img; seq 100000 >file; btreefsctl put img file file");
    mount_image("ro");
    sh_refused(1, "while it has readers", "mkbtreefs --force img");
    sh_refused(8, "while it has readers", "btreefsck --repair img");
    sh("btreefsctl snapshot create img one; btreefsctl rm img file; btreefsctl resize img 1G\n"
       "btreefsctl snapshot rollback img one; btreefsctl compact img; cmp file mnt/file");
}

Test(readers, on_format_1_are_told_to_upgrade)
{
    mount_new("--format 1", "");
    sh_refused(1, "'btreefsctl upgrade'", "btreefsctl ls img");
    sh("btreefsctl umount mnt; btreefs -o ro img mnt");
    sh_refused(1, "'btreefsctl upgrade'", "btreefsctl mkdir img dir");
}
