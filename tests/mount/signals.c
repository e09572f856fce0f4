/* What signals do to the daemon. */
#include "tests/mount/mounted.h"

#include <signal.h>
#include <sys/mman.h>

TestSuite(signals, .init = unmounted_enter, .fini = mounted_leave);

static pid_t mount_with(const char *dispositions)
{
    sh("skip_unless_works env --default-signal true\n"
       "env --default-signal %s btreefs -o commit=3600 img mnt",
       dispositions);
    return daemon_pid();
}

/* Leaves "write,map" in a file that stays open, the second half stored through a mapping. */
static void write_and_store(int name)
{
    int fd = open_file(text("mnt/%d", name));
    OK(write(fd, "write,...", 9));
    char *map = map_file(fd, 9);
    OK(madvise(map, 9, MADV_DONTFORK));
    memcpy(map + 6, "map", 3);
    close(fd);
}

static void await_commit_of(int name)
{
    sh("until cp img copy && [[ $(btreefsctl cat copy %d 2>&1) == write,map ]]; do sleep 0.01; "
       "done",
       name);
}

Test(signals, those_that_ask_to_end_commit_and_unmount_also_what_is_mapped)
{
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGPWR};
    sh("mkbtreefs img");
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        const pid_t daemon = mount_with("");
        write_and_store(signals[i]);
        OK(kill(daemon, signals[i]));
        await_exit(daemon);
        EQUAL(sh_try("findmnt mnt")->status, 1);
        sh_prints("write,map", "btreefsck img >&2; btreefsctl cat img %d", signals[i]);
    }
}

Test(signals, a_warning_commits_also_what_is_mapped_and_leaves_the_mount_up)
{
    const int signals[] = {SIGUSR1, SIGUSR2, SIGXCPU, SIGALRM,  SIGVTALRM,
                           SIGPROF, SIGIO,   SIGURG,  SIGRTMIN, SIGRTMAX};
    sh("mkbtreefs img");
    const pid_t daemon = mount_with("");
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        write_and_store(signals[i]);
        OK(kill(daemon, signals[i]));
        await_commit_of(signals[i]);
    }
    put_file("mnt/still-up", "");
}

Test(signals, one_that_was_ignored_at_the_start_stays_ignored)
{
    sh("mkbtreefs img");
    const pid_t daemon = mount_with("--ignore-signal=TERM,HUP");
    OK(kill(daemon, SIGTERM));
    OK(kill(daemon, SIGHUP));
    OK(kill(daemon, SIGPIPE));
    OK(kill(daemon, SIGXFSZ));
    /* Waiting signals are taken lowest first, so this commit shows that the others are past. */
    for (int name = 0; name < 2; name++) {
        write_and_store(name);
        OK(kill(daemon, SIGRTMIN));
        await_commit_of(name);
    }
}

Test(signals, an_ending_waits_for_every_mapped_page)
{
    mount_new("", "");
    const pid_t daemon = daemon_pid();
    scatter_stores();
    store_in_many_files(map_many_files(), 'x');
    OK(kill(daemon, SIGTERM));
    await_exit(daemon);
    EQUAL(sh_number("btreefsctl cat img mapped | tr -d '\\0' | wc -c"), SCATTERED_STORES);
    sh("btreefsctl export img out");
    assert_stored_in_many_files("out", 'x');
}

Test(signals, an_ending_after_a_lazy_unmount_keeps_stores_and_spares_what_took_the_mounts_place)
{
    mount_new("", "");
    const pid_t daemon = daemon_pid();
    write_and_store(1);
    sh("umount -l mnt; mkbtreefs other; btreefs other mnt; touch mnt/other");
    OK(kill(daemon, SIGTERM));
    await_exit(daemon);
    sh_prints("other", "ls mnt");
    sh_prints("write,map", "btreefsctl cat img 1");
}

Test(signals, auto_unmount_clears_the_mount_of_a_killed_daemon_also_for_an_ordinary_user)
{
    isolate();
    sh("mkdir home; chown %d home mnt; as_user mkbtreefs home/img", USER);
    foreach (who, "", "as_user") {
        sh("%s sh -ec 'btreefs -o auto_unmount home/img mnt; ls mnt; ls -ld mnt'", who);
        OK(kill(daemon_pid(), SIGKILL));
        sh("while grep -q \" $PWD/mnt \" /proc/mounts; do sleep 0.01; done");
    }
}
