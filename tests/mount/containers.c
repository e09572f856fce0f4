/* Mounts that another program makes and hands over as /dev/fd/N, as Apptainer does. */
#include "tests/mount/mounted.h"

#include <signal.h>
#include <sys/mount.h>
#include <sys/wait.h>

TestSuite(containers, .init = unmounted_enter, .fini = mounted_leave);

/* Mounts on "mnt" with Apptainer's options and `more`, and starts the command with the connection
 * as descriptor `channel`. */
static pid_t hand_over(const char *more, int channel, const char *command)
{
    skip_unless_root();
    int fuse = OK(open("/dev/fuse", O_RDWR | O_CLOEXEC));
    OK(mount("fuse", "mnt", "fuse", MS_NOSUID | MS_NODEV,
             text("fd=%d,rootmode=40000,user_id=0,group_id=0%s", fuse, more)));
    const pid_t child = OK(fork());
    if (child == 0) {
        dup2(fcntl(fuse, F_DUPFD_CLOEXEC, channel + 1), channel);
        execlp("bash", "bash", "-c", text("exec %s", command), NULL);
        _exit(127);
    }
    close(fuse);
    return child;
}

static void assert_succeeds(pid_t child)
{
    int status;
    OK(waitpid(child, &status, 0));
    EQUAL(status, 0);
}

static void stop(pid_t daemon)
{
    OK(kill(daemon, SIGTERM));
    assert_succeeds(daemon);
}

Test(containers, the_daemon_serves_a_descriptor_and_commits_on_sigterm)
{
    sh("mkbtreefs img");
    const pid_t daemon = hand_over("", 3, "btreefs -o commit=3600 img /dev/fd/3 -f");
    sh("mkdir mnt/dir; echo kept >mnt/dir/file");
    stop(daemon);
    sh_prints("kept", "btreefsck img >&2; btreefsctl cat img dir/file");
    OK(umount("mnt"));
}

Test(containers, in_the_background_it_keeps_only_that_descriptor_and_ends_with_the_mount)
{
    sh("mkbtreefs img; touch lock");
    assert_succeeds(hand_over("", 9, "flock lock btreefs img /dev/fd/9"));
    sh("flock -n lock echo kept >mnt/file");
    OK(umount("mnt"));
    sh_prints("kept", "flock img true; btreefsctl cat img file");
}

Test(containers, it_needs_no_access_to_dev_fuse)
{
    isolate();
    sh("mkbtreefs img; chown %d img", USER);
    const pid_t daemon =
        hand_over("", 3,
                  "unshare -m sh -c 'mount --bind /dev/null /dev/fuse; exec setpriv --reuid 65534 "
                  "--regid 65534 --clear-groups btreefs img /dev/fd/3 -f 2>/dev/null'");
    sh("echo kept >mnt/file");
    stop(daemon);
    sh_prints("kept", "btreefsctl cat img file");
}

Test(containers, stores_through_mappings_survive_sigterm)
{
    sh("mkbtreefs img");
    const pid_t daemon = hand_over("", 3, "btreefs img /dev/fd/3 -f");
    scatter_stores();
    store_in_many_files(map_many_files(), 'x');
    stop(daemon);
    EQUAL(sh_number("btreefsctl cat img mapped | tr -d '\\0' | wc -c"), SCATTERED_STORES);
    sh("btreefsctl export img out");
    assert_stored_in_many_files("out", 'x');
}

Test(containers, a_hole_is_not_reported_over_a_store)
{
    sh("mkbtreefs img");
    const pid_t daemon = hand_over("", 3, "btreefs img /dev/fd/3 -f");
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, 2 * MEBI));
    map_file(fd, 2 * MEBI)[MEBI] = 'x';
    EQUAL(lseek(fd, 0, SEEK_DATA), MEBI);
    stop(daemon);
}

Test(containers, ro_holds_on_a_mount_that_was_made_read_write)
{
    sh("mkdir tree; echo old >tree/file; mkbtreefs --from tree img; cksum img >before");
    const pid_t daemon = hand_over("", 3, "btreefs -o ro img /dev/fd/3 -f");
    sh_prints("old", "cat mnt/file");
    FAILS(EROFS, open("mnt/file", O_RDWR));
    FAILS(EROFS, open("mnt/file", O_RDONLY | O_TRUNC));
    FAILS(EROFS, open("mnt/new", O_WRONLY | O_CREAT, 0644));
    FAILS(EROFS, unlink("mnt/file"));
    stop(daemon);
    sh("cksum img | diff - before");
}

Test(containers, permissions_hold_on_a_mount_that_was_made_without_them)
{
    sh("mkdir tree; touch tree/open; install -m 600 /dev/null tree/secret; mkbtreefs --from tree "
       "img");
    foreach (options, "defaults", "noxattr") {
        const pid_t daemon =
            hand_over(",allow_other", 3, text("btreefs -o %s img /dev/fd/3 -f", options));
        become(USER, USER);
        close(OK(open("mnt/open", O_RDONLY)));
        FAILS(EACCES, open("mnt/secret", O_RDONLY));
        become(0, 0);
        stop(daemon);
        OK(umount("mnt"));
    }
}

Test(containers, sync_commits_each_write)
{
    sh("mkbtreefs img");
    const pid_t daemon = hand_over("", 3, "btreefs -o sync,commit=3600 img /dev/fd/3 -f");
    sh_prints("kept", "echo kept >mnt/file; cp img copy; btreefsctl cat copy file");
    stop(daemon);
}

Test(containers, a_relative_image_or_a_descriptor_that_is_no_new_mount_is_explained)
{
    sh("mkbtreefs img");
    sh_refused(1, "img: No such file; give an absolute path", "cd /; btreefs img /dev/fd/3");
    sh_refused(1, "/dev/fd/7: is not an open /dev/fuse", "btreefs img /dev/fd/7");
    sh_refused(1, "/dev/fd/3: is not an open /dev/fuse", "btreefs img /dev/fd/3 3<img");
    sh_refused(1, "/dev/fd/3: is not a new mount", "btreefs img /dev/fd/3 3<>/dev/fuse");
}
