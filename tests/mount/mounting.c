/* The ways to mount and unmount an image. */
#include "tests/mount/mounted.h"

#include <signal.h>
#include <sys/socket.h>
#include <sys/un.h>

TestSuite(mounting, .init = unmounted_enter, .fini = mounted_leave);

Test(mounting, every_program_has_help_and_a_version)
{
    sh("for p in mkbtreefs btreefs btreefsck btreefsctl; do\n"
       "    [[ $($p --help) == \"Usage: $p \"* && $($p --version) == \"$p \"[0-9]* ]]; done");
}

Test(mounting, findmnt_shows_the_image_and_the_type)
{
    mount_new("", "");
    sh("[[ $(findmnt -rno SOURCE,FSTYPE mnt) == \"$(realpath img) fuse.btreefs\" ]]");
}

Test(mounting, paths_may_hold_spaces_commas_and_backslashes)
{
    sh("image='my, ro\\040 \"image\"' point='mount, point\\n'; mkdir \"$point\"\n"
       "mkbtreefs \"$image\"; btreefs \"$image\" \"$point\"; echo kept >\"$point/file\"\n"
       "[[ $(findmnt -J \"$point\" | jq -r '.filesystems[0].source') == */\"$image\" ]]\n"
       "[[ $(btreefsck -y \"$image\" 2>&1) == *'already mounted'* ]]\n"
       "btreefsctl umount \"$point/\"; [[ $(btreefsctl cat \"$image\" file) == kept ]]");
}

Test(mounting, a_mount_that_would_hide_its_own_image_still_works)
{
    sh("mkbtreefs mnt/img; btreefs mnt/img mnt; echo kept >mnt/file; btreefsctl umount mnt");
    sh_prints("kept", "btreefsctl cat mnt/img file");
}

Test(mounting, the_daemon_keeps_none_of_the_callers_descriptors)
{
    sh("mkbtreefs img; touch lock; flock lock sh -c 'btreefs img mnt <&-' 2>&1 | cat");
    sh("flock -n lock touch mnt/file");
    unmount();
}

Test(mounting, an_ordinary_user_mounts_through_fusermount3)
{
    isolate();
    sh("mkdir home; chown %d home; cd home; as_user bash -ec '\n"
       "mkdir \"m, nt\"; mkbtreefs \"i, mg\"; btreefs \"i, mg\" \"m, nt\"\n"
       "echo first >\"m, nt/file\"; btreefsctl snapshot create \"m, nt\" one\n"
       "btreefsctl umount \"m, nt\"; btreefs \"i, mg\" \"m, nt\"; echo second >>\"m, nt/file\"'",
       USER);
    sh_prints("65534 65534", "as_user stat -c '%%u %%g' 'home/m, nt'");
    sh_refused(1, "is busy", "cd home; as_user sh -c 'cd m*; btreefsctl umount .'");
    sh_prints("first\nsecond",
              "as_user sh -ec 'fusermount3 -u home/m*; btreefsctl cat home/i* file'");
}

Test(mounting, an_ordinary_user_mounts_as_root_of_a_user_namespace)
{
    isolate();
    sh("mkdir home; chown %d home; cd home; as_user unshare -Urm bash -ec '\n"
       "mkdir mnt; mkbtreefs img; btreefs img mnt; trap \"btreefsctl umount mnt\" EXIT\n"
       "echo kept >mnt/file; btreefsctl snapshot create mnt one'",
       USER);
    sh_prints("kept", "btreefsctl cat --snapshot one home/img file");
}

Test(mounting, root_can_unmount_a_users_mount_but_another_user_cannot)
{
    isolate();
    sh("mkdir home; chown %d home mnt\n"
       "as_user sh -ec 'mkbtreefs home/img; btreefs home/img mnt; touch mnt/file'",
       USER);
    sh_refused(1, "mnt: ", "AS_ID=1 as_user btreefsctl umount mnt");
    sh_prints("file", "btreefsctl umount mnt; btreefsctl ls home/img");
}

Test(mounting, mount_t_mounts_with_suid_and_dev)
{
    isolate();
    sh("mkbtreefs 'my img'; mount -n -t fuse.btreefs -o commit=1,noexec 'my img' mnt");
    sh_prints("rw,noexec,noatime", "findmnt -no VFS-OPTIONS mnt");
    sh_prints("file", "touch mnt/file; umount -n mnt; btreefsctl ls 'my img'");
}

Test(mounting, fstab_lines_work_with_the_options_of_mount_and_systemd)
{
    static const char *const lines[][2] = {
        {"defaults", "rw,noatime"},
        {"ro,nosuid,nodev,relatime,allow_other,cache=8M", "ro,nosuid,nodev,noatime"},
        {"noauto,user,exec,nofail,_netdev,comment=x", "rw,nosuid,nodev,noatime"},
        {"x-systemd.automount,x-systemd.requires=a.service,X-mount.mkdir", "rw,noatime"},
        {"sync,dirsync,noatime,nodiratime,lazytime,strictatime", "rw,noatime"},
    };
    isolate();
    sh("mkbtreefs 'my, img'");
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        sh_prints(lines[i][1],
                  "echo \"$PWD/my,\\\\040img $PWD/mnt fuse.btreefs %s 0 0\" >fstab\n"
                  "mount -n -T fstab $PWD/mnt; findmnt -no VFS-OPTIONS mnt; btreefsctl umount mnt",
                  lines[i][0]);
}

Test(mounting, an_ordinary_user_mounts_an_fstab_line_with_the_user_option)
{
    isolate();
    sh("mkbtreefs img; chown %d img mnt; mount -n -t tmpfs run /run\n"
       "echo \"$PWD/img $PWD/mnt fuse.btreefs noauto,user 0 0\" >fstab\n"
       "mount -n --bind fstab /etc/fstab",
       USER);
    sh_prints(
        "rw,nosuid,nodev,noexec,noatime",
        "as_user sh -ec 'mount $PWD/mnt; findmnt -no VFS-OPTIONS mnt; btreefsctl umount mnt'");
}

Test(mounting, as_a_mount_helper_it_takes_the_flags_of_mount)
{
    skip_unless_root();
    sh("mkbtreefs img; ln -s \"$BTREEFS_BIN/btreefs\" mount.btreefs; ./mount.btreefs img mnt -f");
    EQUAL(sh_try("findmnt mnt")->status, 1);
    sh("./mount.btreefs img mnt -n -s -v -o ro,unknown -t btreefs");
    sh_prints("ro,noatime", "findmnt -no VFS-OPTIONS mnt");
}

Test(mounting, read_only_mounts_share_an_image_that_the_user_cannot_write_and_leave_it_alone)
{
    isolate();
    sh("mkdir tree m{1..4}; seq 9999 >tree/file; mkbtreefs --from tree img; chmod 444 img\n"
       "chown %d m?; { cksum img; stat -c %%y img; } >before",
       USER);
    sh("as_user sh -ec 'for m in m?; do btreefs -o ro img $m; done\n"
       "for m in m?; do cmp tree/file $m/file; done'");
    sh_refused(1, "Read-only file system", "as_user touch m1/new");
    sh_refused(1, "Read-only", "as_user btreefsctl snapshot create m1 new");
    sh("as_user sh -ec 'for m in m?; do btreefsctl umount $m; done'");
    sh("{ cksum img; stat -c %%y img; } | diff - before");
}

Test(mounting, a_block_device_is_held_exclusively)
{
    /* Detaching a device that is open makes it go away with its last user. */
    char device[64];
    snprintf(device, sizeof device, "%s", sh("truncate -s 32M disk; losetup -f --show disk"));
    int keeper = OK(open(device, O_RDONLY | O_CLOEXEC));
    sh("losetup -d %s; ln -s %s img", device, device);

    mount_new("", "");
    FAILS(EBUSY, open(device, O_RDONLY | O_EXCL));
    sh_refused(1, "already mounted read-write", "mkbtreefs --force %s", device);
    cr_assert(sh_number("df -m --output=size mnt | tail -1") <= 32);
    sh_refused(1, "No space left", "seq 99999 >mnt/file; cat /dev/zero >mnt/big");
    remount();
    sh("seq 99999 | cmp - mnt/file");
    unmount();

    int claim = OK(open(device, O_RDONLY | O_EXCL | O_CLOEXEC));
    sh_refused(1, "mounted or in use", "btreefs img mnt");
    close(claim);
    close(keeper);
}

Test(mounting, in_the_foreground_it_serves_until_unmounted)
{
    sh_prints("file", "mkbtreefs img; btreefs -f img mnt & until mountpoint -q mnt; do sleep 0.02; "
                      "done; touch mnt/file; kill -0 $!; umount mnt; wait $!; btreefsctl ls img");
}

Test(mounting, in_the_foreground_it_can_say_on_a_descriptor_when_it_is_ready)
{
    sh("mkbtreefs img; mkfifo ready; BTREEFS_READY_FD=7 btreefs -f img mnt 7>ready &\n"
       "[[ $(wc -c <ready) == 1 ]]; mountpoint -q mnt; btreefsctl umount mnt; wait $!");
}

Test(mounting, btreefsctl_umount_returns_with_the_image_complete_and_released)
{
    sh("mkbtreefs img; head -c 16M /dev/urandom >data");
    for (int i = 0; i < 5; i++) {
        mount_image("commit=3600");
        sh("cp data mnt/%d; btreefsctl umount mnt; flock -n img cp img copy\n"
           "btreefsctl cat copy %d | cmp - data",
           i, i);
    }
}

Test(mounting, btreefsctl_umount_waits_for_a_slow_daemon)
{
    mount_new("", "commit=3600");
    sh("touch mnt/file; kill -STOP %d; trap 'kill -CONT %d 2>/dev/null || :' EXIT\n"
       "btreefsctl umount mnt & sleep 0.5; kill -0 $!; kill -CONT %d; wait $!; flock -n img true",
       daemon_pid(), daemon_pid(), daemon_pid());
}

Test(mounting, programs_wait_for_the_commit_after_a_plain_unmount)
{
    static const char *const programs[] = {"btreefsck img", "btreefsctl tree img /",
                                           "btreefs img mnt; umount mnt", "mkbtreefs --force img"};
    sh("mkbtreefs img");
    for (size_t i = 0; i < COUNT_OF(programs); i++)
        sh("btreefs -o commit=3600 img mnt; head -c 32M /dev/zero >mnt/file; %s mnt; %s",
           i % 2 ? "umount" : "fusermount3 -u", programs[i]);
}

Test(mounting, a_busy_mount_stays_mounted)
{
    mount_new("", "");
    int fd = open_file("mnt/file");
    sh_refused(1, "mnt: is busy", "btreefsctl umount mnt");
    OK(write(fd, "x", 1));
    close(fd);
    unmount();
}

Test(mounting, a_failed_last_commit_fails_btreefsctl_umount_and_keeps_the_one_before)
{
    mount_new("", "commit=3600");
    sh("touch mnt/synced; sync mnt; touch mnt/lost; prlimit --pid %d --fsize=0", daemon_pid());
    sh_refused(1, "the last commit failed", "btreefsctl umount mnt");
    sh_prints("synced", "btreefsck img >&2; btreefsctl ls img");
}

Test(mounting, a_failed_commit_makes_the_mount_read_only_and_goes_to_syslog)
{
    isolate();
    int log = OK(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    struct sockaddr_un address = {AF_UNIX, "/dev/log"};
    OK(bind(log, (struct sockaddr *)&address, sizeof address));
    OK(setsockopt(log, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 60},
                  sizeof(struct timeval)));
    mount_new("", "commit=1");
    sh("echo kept >mnt/file; sync mnt; prlimit --pid %d --fsize=0; touch mnt/file", daemon_pid());

    char line[1024] = "";
    OK(recv(log, line, sizeof line - 1, 0));
    cr_assert(strstr(line, "<27>") && strstr(line, " btreefs[") && strstr(line, "/img: ") &&
                  strstr(line, "now read-only"),
              "%s", line);
    FAILS(EROFS, mkdir("mnt/dir", 0755));
    cr_assert(fsync(OK(open("mnt", O_RDONLY))) < 0);
    sh_prints("kept", "cat mnt/file");
}
