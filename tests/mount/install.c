/* Installs go to the directory "stage", which only the test's own mount namespace lays over /. */
#include "tests/mount/mounted.h"

/* It installs the programs under test as they are, whatever the outer make was given. */
#define MAKE "env -i PATH=\"$PATH\" make -s -C \"$BTREEFS_SOURCE\" -o all BIN=\"$BTREEFS_BIN\" "
#define STAGED "DESTDIR=\"$PWD/stage\" "
#define HELPER "stage$(realpath /sbin)/mount.btreefs"

TestSuite(install, .init = unmounted_enter, .fini = mounted_leave);

static void boot_from_stage(void)
{
    isolate();
    sh("for top in $(ls stage); do\n"
       "    mount -nt overlay -o \"lowerdir=stage/$top:/$top\" stage /$top\n"
       "done\n"
       "mount -nt tmpfs run /run"); /* mount(8) keeps records there */
    setenv("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", 1);
}

static void assert_system_tools_work(const char *prefix)
{
    boot_from_stage();
    sh_prints(text("%s/bin/btreefs", prefix), "realpath /sbin/mount.btreefs");
    sh_prints("mine",
              "mkfs -t btreefs --label mine img; btreefsctl info --json img | jq -r .label");
    sh_prints("fuse.btreefs",
              "mount -t btreefs img mnt; echo kept >mnt/file; findmnt -no FSTYPE mnt; umount mnt");
    cr_assert(strstr(sh("fsck -t btreefs \"$PWD/img\""), "img: clean, 1 file"));

    /* As at boot: the check repairs a copy of the superblock, and a second mount -a does nothing.
     */
    sh("echo \"$PWD/img $PWD/mnt btreefs defaults,x-systemd.automount,ro 0 2\" >fstab\n"
       "dd if=/dev/zero of=img count=1 conv=notrunc status=none");
    EQUAL(sh_try("FSTAB_FILE=fstab fsck -A -a")->status, 1);
    sh_prints("kept", "mount -T fstab -a; mount -T fstab -a; cat mnt/file");
    FAILS(EROFS, mkdir("mnt/new", 0755));
    unmount();

    /* umount picks the helper by the form of the path. */
    foreach (point, "mnt", "$PWD/mnt", "$PWD/mnt/", "$PWD/img")
        sh("btreefs -o commit=3600 img mnt; head -c 4M /dev/urandom | tee data >mnt/data\n"
           "umount %s; flock -n img cp img copy; btreefsctl cat copy data | cmp - data",
           point);
}

Test(install, mkfs_fsck_mount_and_fstab_work_after_make_install)
{
    sh_prints("", MAKE STAGED "install");
    assert_system_tools_work("/usr/local");
}

Test(install, mkfs_fsck_mount_and_fstab_work_from_the_package)
{
    sh("! readelf -d \"$BTREEFS_BIN/btreefs\" | grep -E 'R(UN)?PATH' ||\n"
       "    skip_test 'needs programs that use the libraries of Debian'");
    sh(MAKE "DEBDIR=\"$PWD\" deb; dpkg-deb -x btreefs_*.deb stage");
    sh_prints("", "find stage -xtype l");
    sh_prints(text("%s", sh("btreefs --version")),
              "dpkg-deb -W --showformat '${Package} ${Version}' btreefs_*.deb");
    const char *depends = sh("dpkg-deb -f btreefs_*.deb Depends");
    const char *const needed[] = {"fuse3 (>= 3.", "libfuse3",  "libarchive", "libsodium",
                                  "libuuid",      "libxxhash", "libzstd"};
    for (size_t i = 0; i < COUNT_OF(needed); i++)
        cr_assert(strstr(depends, needed[i]), "'%s' lacks %s", depends, needed[i]);
    assert_system_tools_work("/usr");
}

Test(install, a_user_can_mount_an_fstab_line_that_allows_it)
{
    sh(MAKE STAGED "install; mkdir stage/etc\n"
                   "echo \"$PWD/img $PWD/mnt btreefs user,noauto 0 0\" >stage/etc/fstab\n"
                   "mkbtreefs --owner %d:%d img; chown %d img mnt",
       USER, USER, USER);
    boot_from_stage();
    sh_prints("file", "as_user sh -ec 'mount $PWD/mnt; touch mnt/file; btreefsctl umount mnt'\n"
                      "btreefsctl ls img");
}

Test(install, umount_fails_if_the_last_commit_does)
{
    sh(MAKE STAGED "install; mkbtreefs --owner %d:%d img; chown %d img mnt", USER, USER, USER);
    boot_from_stage();
    foreach (who, "", "as_user")
        foreach (point, "mnt", "$PWD/mnt") {
            sh("%s btreefs -o commit=3600 img mnt; %s touch mnt/lost", who, who);
            sh("%s prlimit --pid %d --fsize=0", who, daemon_pid());
            sh_refused(32, "mnt: unmounted, but the last commit failed", "%s umount %s", who,
                       point);
            sh_prints("", "fails findmnt mnt; btreefsctl ls img");
        }
}

Test(install, umount_keeps_its_flags_and_refusals)
{
    sh(MAKE STAGED "install; mkdir bound");
    boot_from_stage();
    mount_new("", "commit=3600");
    sh_prints("", "mount --bind mnt bound; umount $PWD/bound 2>&1; fails findmnt bound");
    sh_refused(32, "must be superuser", "as_user umount mnt");
    const int fd = open_file("mnt/open");
    sh_refused(32, "target is busy", "umount $PWD/mnt");
    sh("umount -l mnt; fails findmnt mnt");
    close(fd);
    sh_prints("open", "btreefsctl ls img");
    sh("btreefs img mnt; umount -f mnt; flock -n img true");
}

Test(install, umount_treats_other_fuse_filesystems_as_before)
{
    sh(MAKE STAGED "install");
    boot_from_stage();
    /* This one has no daemon, so a request to it would hang. */
    const char *mount = "exec 7<>/dev/fuse; mount -it fuse.other -o "
                        "fd=7,rootmode=40000,user_id=0,group_id=0 other mnt";
    sh("%s; umount -c $PWD/mnt 7<&-; fails findmnt mnt", mount);
    sh("%s; /sbin/umount.fuse $PWD/mnt 7<&-; fails findmnt mnt", mount);
}

Test(install, file_recognises_an_image_until_the_entry_is_uninstalled)
{
    sh("mkbtreefs --label 'my data' --uuid 01234567-89ab-cdef-0123-456789abcdef img\n"
       "echo btreefs is a filesystem >text; echo '0 string other Other' | tee before >.magic\n"
       "for round in 1 2; do " MAKE "HOME=\"$PWD\" PREFIX=\"$PWD/.local\" install; done");
    sh_prints("btreefs image, version 2, UUID 01234567-89ab-cdef-0123-456789abcdef, label \"my "
              "data\"\nASCII text",
              "HOME=$PWD file -b img text 2>&1");
    sh_prints("1", "grep -c x-btreefs .magic");
    sh(MAKE "HOME=\"$PWD\" PREFIX=\"$PWD/.local\" uninstall; cmp before .magic");
}

Test(install, a_tilde_that_the_shell_has_left_means_the_home_directory)
{
    sh(MAKE STAGED "HOME=/home/me 'PREFIX=~/.local' install; stage/home/me/.local/bin/btreefs -V");
}

Test(install, another_prefix_gets_every_file_readable_by_all_and_nothing_lands_outside)
{
    const char *said = sh("umask 077; " MAKE STAGED "PREFIX='/my opt' install");
    cr_assert(strstr(said, "link /sbin/mount.btreefs to /my opt/bin/btreefs"), "%s", said);
    sh_prints("my opt", "ls stage");
    sh_prints("", "find stage -xtype l -o ! -perm -444 -o ! -type l -perm /022");
    sh_prints("bin/btreefs bin/btreefsck bin/btreefsctl bin/mkbtreefs "
              "sbin/fsck.btreefs sbin/mkfs.btreefs sbin/mount.btreefs "
              "sbin/umount.fuse sbin/umount.fuse.btreefs "
              "man1/btreefs.1 man1/btreefsck.1 man1/btreefsctl.1 man1/mkbtreefs.1 "
              "man3/libbtreefs.3 "
              "man8/fsck.btreefs.8 man8/mkfs.btreefs.8 man8/mount.btreefs.8 "
              "man8/umount.fuse.btreefs.8 "
              "btreefs btreefsck btreefsctl fsck.btreefs mkbtreefs mkfs.btreefs",
              "cd stage/*; echo *bin/* $(cd share/man; echo */*) $(ls share/bash-completion/*)");
}

Test(install, uninstall_removes_what_install_made_and_nothing_else)
{
    const char *const prefixes[] = {"/usr/local", "/usr", "/my opt"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        sh_prints("other",
                  "prefix='%s'; rm -rf stage; install -D /dev/null \"stage$prefix/bin/other\"\n"
                  "for goal in install install uninstall uninstall; do\n"
                  "    " MAKE STAGED "PREFIX=\"$prefix\" $goal >&2\n"
                  "done\n"
                  "find stage ! -type d -printf '%%f\\n'",
                  prefixes[i]);
}

Test(install, a_local_install_leaves_the_mount_helper_of_the_package_alone)
{
    sh(MAKE STAGED "PREFIX=/usr install");
    cr_assert(strstr(sh(MAKE STAGED "install"), "another install's"));
    sh(MAKE STAGED "uninstall; test " HELPER " -ef stage/usr/bin/btreefs");
}

Test(install, the_build_honours_the_usual_variables)
{
    sh("env -i PATH=\"$PATH\" CC=my-cc CFLAGS=-my-c CPPFLAGS=-my-cpp LDFLAGS=-my-ld "
       "make -n -C \"$BTREEFS_SOURCE\" BUILD=\"$PWD/build\" >commands");
    sh_prints("", "grep -e ' -c ' commands | sed '/^my-cc .* -my-cpp .* -my-c /d'");
    sh_prints("4", "grep -c '^my-cc -my-c .* -my-ld .* -o .*/bin/' commands");
}

Test(install, the_programs_are_hardened)
{
    const char *const marks[] = {"Flags:.* PIE", "Flags:.* NOW", "GNU_RELRO", "GNU_STACK.* RW ",
                                 "__stack_chk_fail"};
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        sh("for program in \"$BTREEFS_BIN\"/*; do\n"
           "    readelf -W -d -l --dyn-syms \"$program\" | grep '%s'\n"
           "done",
           marks[i]);
    /* This one depends on optimisation, which the build under test may have turned off. */
    sh("env -i PATH=\"$PATH\" make -n -C \"$BTREEFS_SOURCE\" BUILD=\"$PWD/build\" | "
       "grep -c -e -D_FORTIFY_SOURCE=");
}
