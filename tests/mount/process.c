#include "tests/mount/process.h"

#include "tests/mount/files.h"

#include <grp.h>
#include <mntent.h>
#include <sched.h>
#include <sys/mount.h>

void become(uid_t uid, gid_t gid)
{
    skip_unless_root();
    cr_assert(seteuid(0) == 0 && setgroups(0, NULL) == 0 && setegid(gid) == 0 && seteuid(uid) == 0);
}

/* A copy of another test's mount would keep its daemon running after that test has unmounted. */
static void drop_copied_mounts(void)
{
    char *own = getcwd(NULL, 0);
    for (bool dropped = true; dropped;) {
        dropped = false;
        FILE *table = setmntent("/proc/self/mounts", "re");
        for (struct mntent *entry; (entry = getmntent(table));)
            if (strncmp(entry->mnt_dir, own, strlen(entry->mnt_dir)) != 0 &&
                (strncmp(entry->mnt_type, "fuse", 4) == 0 ||
                 strstr(entry->mnt_dir, "/btreefs-test-")))
                dropped |= umount2(entry->mnt_dir, MNT_DETACH) == 0;
        endmntent(table);
    }
    free(own);
}

void isolate(void)
{
    skip_unless_root();
    OK(unshare(CLONE_NEWNS));
    OK(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
    drop_copied_mounts();
    sh("mkdir dev bin; mount -t tmpfs -o mode=755 dev dev\n"
       "cp -a /dev/{null,zero,urandom,fuse} dev; chmod 666 dev/fuse; ln -s /proc/self/fd dev/fd\n"
       "install \"$BTREEFS_BIN\"/* bin");
    OK(mount("dev", "/dev", NULL, MS_MOVE, NULL));
    OK(mount("bin", "/usr/local/bin", NULL, MS_BIND, NULL));
    setenv("PATH", "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin", 1);
}
