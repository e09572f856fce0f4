/* Hosts that hang, and images that go away. */
#include "tests/mount/mounted.h"

TestSuite(hosts, .init = unmounted_enter, .fini = mounted_leave);

/* The host is a mount too, whose daemon is stopped. The script's end lets it go on in any case. */
Test(hosts, lookups_go_on_while_writes_and_fsyncs_hang_on_the_host)
{
    sh("mkdir host; mkbtreefs host.img; btreefs -f host.img host & host=$!;"
       "trap 'kill -CONT $host' EXIT; until mountpoint -q host; do sleep 0.01; done;"
       "mkbtreefs host/img; btreefs -o commit=3600 host/img mnt;"
       "mkdir mnt/quiet; touch mnt/{1..40}; head -c 5000 /dev/urandom >data;"
       "kill -STOP $host; writers=();"
       "for i in {1..40}; do dd if=data of=mnt/$i conv=notrunc,fsync status=none & writers+=($!); "
       "done;"
       "for i in {1..200}; do fails timeout 60 stat mnt/quiet/$i 2>>errors; done;"
       "test $(grep -c 'No such file' errors) = 200;"
       "for pid in ${writers[*]}; do kill -0 $pid; done;"
       "kill -CONT $host; wait ${writers[*]}; btreefsctl umount mnt; btreefsck host/img;"
       "btreefsctl cat host/img 40 | cmp - data; trap - EXIT; btreefsctl umount host");
}

static void loses_its_image_to(const char *command)
{
    sh("rm -f img; mkbtreefs img; btreefs -f img mnt >log 2>&1 &"
       "until mountpoint -q mnt; do sleep 0.01; done; head -c 300000 /dev/urandom >data;"
       "cp data mnt/saved; %s",
       command);
    sh_refused(1, "Link has been severed", "sync mnt");
    sh_refused(1, "Link has been severed", "touch mnt/later");
    sh("dd if=mnt/saved iflag=direct bs=64K status=none | cmp - data");
    sh_refused(1, "deleted, replaced or moved", "btreefsctl umount mnt");
    sh("grep -q 'img: .*deleted, replaced or moved' log");
}

Test(hosts, without_its_image_a_mount_refuses_changes_says_why_and_can_be_read)
{
    loses_its_image_to("rm img");
    loses_its_image_to("cp img other; mv other img");
}

Test(hosts, a_command_given_an_image_never_acts_on_one_that_had_its_name)
{
    sh("mkdir new; mkbtreefs img; btreefs img mnt; mv img old; mkbtreefs img; btreefs img new;"
       "btreefsctl snapshot create img only; btreefsctl umount img");
    sh_refused(1, "not a btreefs mount point or a mounted image", "btreefsctl umount img");
    sh_prints("", "ls mnt/.btreefs/snapshots");
    sh("btreefsctl snapshot list img | grep -q only; btreefsctl umount mnt");
}

Test(hosts, renaming_a_mounted_image_is_harmless)
{
    sh("mkbtreefs img; btreefs img mnt; mv img moved; echo kept >mnt/file; btreefsctl umount mnt");
    sh_prints("kept", "btreefsctl cat moved file");
}
