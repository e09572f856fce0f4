/* Who may use an image at the same time, by whatever name, and what the others are told. */
#include "tests/mount/mounted.h"

TestSuite(locks, .init = unmounted_enter, .fini = mounted_leave);

/* Makes `name` a node of a new loop device, which lasts as long as the test or its users. */
static void attach(const char *name, const char *arguments)
{
    char device[64];
    snprintf(device, sizeof device, "%s", sh("losetup -f --show %s", arguments));
    OK(open(device, O_RDONLY | O_CLOEXEC));
    sh("losetup -d %s; cp -a %s %s", device, device, name);
}

/* "disk" with the partitions "one" and "two", on the file "file". */
static void attach_partitioned(void)
{
    sh("truncate -s 24M file");
    attach("disk", "--partscan file");
    sh("addpart disk 1 2048 16384; addpart disk 2 18432 16384\n"
       "sys=$(printf /sys/dev/block/%%d:%%d $(stat -c '0x%%t 0x%%T' disk))\n"
       "first=$(cat $sys/*p1/dev) second=$(cat $sys/*p2/dev)\n"
       "mknod one b ${first/:/ }; mknod two b ${second/:/ }; mkbtreefs one; mkbtreefs two");
}

#define WITHOUT_SYSFS "unshare -m sh -c 'mount -t tmpfs none /sys; exec \"$@\"' - "

Test(locks, a_refusal_names_the_daemon_and_its_mount_point)
{
    mount_new("", "");
    const char *cause = text("/mnt and locked by process %d (btreefs -o ", daemon_pid());
    sh_refused(8, cause, "btreefsck --repair img");
    sh("mv img renamed");
    sh_refused(1, text("process %d (btreefs -o ", daemon_pid()), "btreefsctl mkdir renamed dir");
}

Test(locks, a_refusal_names_a_program_that_has_inherited_the_lock)
{
    sh("mkbtreefs img; exec 9<img; flock 9; sleep 60 & trap \"kill $!\" EXIT; exec 9<&-\n"
       "fails btreefsctl mkdir img dir 2>said; grep \"another program, process $! (sleep 60)\" "
       "said");
}

Test(locks, a_mount_in_another_namespace_is_named_and_can_be_reached)
{
    isolate();
    sh("mkdir home; chown %d home; cd home; as_user mkdir mnt; as_user mkbtreefs img\n"
       "as_user unshare -Urm btreefs img mnt\n"
       "daemon=$(awk \"/FLOCK.*:$(stat -c %%i img) /\"' {print $5}' /proc/locks)\n"
       "trap 'kill $daemon' EXIT\n"
       "as_user btreefsctl ls img; fails as_user btreefsctl mkdir img dir 2>../said\n"
       "grep \"read-write on $PWD/mnt in the mount namespace of process $daemon \" ../said\n"
       "as_user btreefsctl snapshot create img outside\n"
       "fails as_user btreefsctl umount img 2>../said; grep 'unmount it there' ../said",
       USER);
    sh_prints("outside", "btreefsctl snapshot list --json home/img | jq -r .[].name");
}

Test(locks, a_mount_that_a_container_has_made_is_named_and_can_be_reached)
{
    skip_unless_root();
    sh("mkbtreefs img; exec 3<>/dev/fuse; mkfifo mounted\n"
       "unshare -m sh -c 'mount -it fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 fuse mnt\n"
       "    echo >mounted; exec sleep 60 3<&-' & container=$!; trap 'kill $(jobs -p); wait' EXIT\n"
       "read -r <mounted; grep -q fuse_connection /proc/self/fdinfo/3 ||\n"
       "    skip_test 'needs a kernel that shows FUSE connections in fdinfo'\n"
       "btreefs img /dev/fd/3 -f & exec 3<&-; touch /proc/$container/cwd/mnt/file\n"
       "fails btreefsctl umount img 2>said\n"
       "grep \"on $PWD/mnt in the mount namespace of process $container .* process $! (\" said\n"
       "[ $(field img files) = 1 ]");
}

Test(locks, commands_for_a_mount_point_take_its_image)
{
    mount_new("--label mine", "commit=3600");
    sh_prints("mine 1", "touch mnt/file; echo $(field img label) $(field img files)");
    sh_prints("file", "btreefsctl snapshot create img one; ls mnt/.btreefs/snapshots/one");
    sh_prints("one", "btreefsctl snapshot list --json img | jq -r .[].name");
    sh_refused(1, "already mounted read-write on ", "btreefsctl snapshot rollback img one");
    sh_prints("", "btreefsctl snapshot delete img one; ls mnt/.btreefs/snapshots");
    sh_prints("file", "btreefsctl umount img; fails findmnt mnt; btreefsctl ls img");
    sh_refused(1, "img: is not a btreefs mount point or a mounted image", "btreefsctl umount img");
}

Test(locks, an_image_is_not_mistaken_for_what_is_mounted_over_it)
{
    skip_unless_root();
    mount_new("", "");
    sh("mkdir second; mkbtreefs other; btreefs other second; mount --bind second mnt");
    sh_refused(1, "already mounted read-write on ", "btreefsctl snapshot create img one");
    sh_refused(1, "another filesystem is mounted over it", "btreefsctl umount img");
    sh_prints("", "ls second/.btreefs/snapshots");
}

Test(locks, an_image_with_several_mounts_does_not_say_which_to_unmount)
{
    sh("mkbtreefs img; mkdir second; btreefs -o ro img mnt; btreefs -o ro img second");
    sh_refused(1, "is mounted in 2 places", "btreefsctl umount img");
    sh("btreefsctl info img; btreefsctl umount second; btreefsctl umount img");
}

Test(locks, two_nodes_of_a_device_are_one_image)
{
    sh("truncate -s 8M file; mkdir second");
    attach("img", "file");
    sh("cp -a img node; mkbtreefs img; rm file; btreefs -o ro img mnt");
    sh_refused(1, "already mounted read-only on ", "btreefs node second");
    sh_refused(1, "mounted or in use", WITHOUT_SYSFS "btreefsctl resize node none");

    /* The second reader holds no claim, and stays after the first. */
    sh("btreefs -o ro node second; btreefsck img; btreefsctl umount mnt");
    sh_refused(1, "already mounted read-only on ", "btreefs img mnt");
    sh("btreefsctl umount second; btreefs img mnt");
    sh_refused(1, "already mounted read-write on ", "btreefs -o ro node second");
    sh_refused(1, "already mounted read-write on ", "btreefs node second");
    sh_refused(1, "mounted or in use", WITHOUT_SYSFS "btreefsctl ls node");
    sh("btreefsctl snapshot create node one; btreefsctl umount node; btreefsck node");
}

Test(locks, a_loop_device_and_its_file_are_one_image)
{
    sh("truncate -s 8M file; mkdir second");
    attach("img", "file");
    attach("twin", "file");
    sh("mkbtreefs img; btreefs -o ro img mnt; btreefsck file; btreefsck twin");
    sh_refused(1, "already mounted read-only on ", "btreefs file second");
    sh("btreefsctl umount mnt; btreefs file mnt");
    sh_refused(1, "already mounted read-write on ", "btreefs -o ro twin second");
}

Test(locks, partitions_are_apart_from_each_other_but_not_from_their_disk)
{
    attach_partitioned();
    sh("mkdir second; btreefs -o ro one mnt; btreefs two second; touch second/file");
    sh_refused(1, "already mounted", "mkbtreefs --force disk");
    sh_prints("file", "btreefsctl umount second; btreefsctl ls two");
}

Test(locks, a_loop_device_at_an_offset_is_the_partition_there)
{
    attach_partitioned();
    attach("same", "--offset 1M --sizelimit 8M file");
    sh("btreefs one mnt");
    sh_refused(1, "already mounted read-write on ", "btreefsctl ls same");
    sh("btreefsctl umount mnt; btreefsctl ls same");
}

Test(locks, a_read_only_device_is_called_so_and_can_be_read)
{
    sh("mkbtreefs file; truncate -s 8M file");
    attach("img", "--read-only file");
    foreach (command, "btreefs img mnt", "mkbtreefs --force img", "btreefsctl resize img none")
        sh_refused(1, "img: is a read-only block device", "%s", command);
    sh_refused(8, "img: is a read-only block device", "btreefsck --repair img");
    mount_image("ro");
    unmount();
}
