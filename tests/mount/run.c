/* btreefsctl run, as an ordinary user, with and without a setuid fusermount3. */
#include "tests/mount/mounted.h"

TestSuite(run, .init = unmounted_enter, .fini = mounted_leave);

/* Starts a job in a session of its own, with SIGINT as it is on a terminal, and waits until its
 * command has made the file "started". */
#define START                                                                                      \
    "start() {\n"                                                                                  \
    "    rm -f started; setsid env --default-signal btreefsctl run \"$@\" & job=$!\n"              \
    "    until [ -e started ]; do kill -0 $job; sleep 0.01; done\n"                                \
    "}\n"                                                                                          \
    "family() { echo $1; for child in $(ps -o pid= --ppid $1); do family $child; done; }\n"        \
    "finish() { status=0; wait $job 2>/dev/null || status=$?; echo $status; }\n"

/* On SIGTERM it takes its time, then saves a line for each one that it got. */
#define TRAINER                                                                                    \
    "import signal, time\n"                                                                        \
    "got = []\n"                                                                                   \
    "signal.signal(signal.SIGTERM, lambda *_: got.append('checkpoint'))\n"                         \
    "open('started', 'w')\n"                                                                       \
    "while not got: time.sleep(0.01)\n"                                                            \
    "time.sleep(0.5)\n"                                                                            \
    "print(*got, file=open('mnt/saved', 'w'), flush=True)\n"                                       \
    "exit(3)\n"

/* Runs the script as the user, in a home that holds a new "img" and an empty "mnt". */
static const char *as_user(const char *script)
{
    sh("skip_unless_works env --default-signal true");
    put_file("script", START "mkdir mnt; mkbtreefs img; . ../body");
    put_file("body", script);
    put_file("trainer.py", TRAINER);
    return sh("rm -rf --one-file-system home; mkdir home; if_root chown %d home; cd home\n"
              "%s bash -e -o pipefail ../script",
              USER, skip_is_root() ? "as_user" : "");
}

static void remove_setuid(void)
{
    if (!skip_is_root())
        skip_test("has passed with a setuid fusermount3, and needs root to try without");
    sh("program=$(realpath $(type -P fusermount3)); install -m 755 $program plain\n"
       "mount --bind plain $program");
}

/* Afterwards nothing may be mounted, nor have landed in the directory beneath the mount. */
static void assert_both_ways(const char *expected, const char *script)
{
    if (skip_is_root())
        isolate();
    for (int plain = 0; plain < 2; plain++) {
        if (plain)
            remove_setuid();
        const char *said = as_user(script);
        cr_assert(strcmp(said, expected) == 0, "%s setuid, it printed:\n%s\nexpected:\n%s",
                  plain ? "without" : "with", said, expected);
        sh_prints("", "fails findmnt home/mnt; ls -A home/mnt; btreefsck home/img >&2");
    }
}

Test(run, it_commits_what_the_command_wrote_and_returns_its_status)
{
    assert_both_ways("7\nfed", "echo fed | btreefsctl run -o commit=3600 img mnt -- \\\n"
                               "    sh -c 'cat >mnt/file; exit 7' || echo $?\n"
                               "flock -n img cp img copy; btreefsctl cat copy file");
}

Test(run, it_says_when_its_own_output_goes_beneath_the_mount)
{
    assert_both_ways("1", "btreefsctl run img mnt -- true 2>said >mnt/out; rm mnt/out\n"
                          "grep -c 'mnt/out lies beneath the mount' said");
}

Test(run, the_command_keeps_its_ids_and_signals_and_gains_nothing)
{
    assert_both_ways(
        "", "facts='id -u; id -g; grep -E \"^(Cap(Eff|Amb|Inh)|Sig(Blk|Ign))\" "
            "/proc/self/status; ls /proc/self/fd; env | sort | grep -v ^_='\n"
            "sh -c \"$facts\" >before; btreefsctl run img mnt -- sh -c \"$facts\" >after\n"
            "diff before after >&2\n"
            "btreefsctl run img mnt -- sh -c 'touch mnt/file; test -O mnt/file -a -G mnt/file'");
}

Test(run, the_first_thing_that_a_command_does_may_be_to_create_a_file_under_noperm)
{
    assert_both_ways("file",
                     "btreefsctl run -o noperm img mnt -- touch mnt/file; btreefsctl ls img");
}

Test(run, only_without_a_setuid_fusermount3_is_the_mount_private)
{
    const char *script = "start img mnt -- sh -c 'touch mnt/file started; exec sleep 100'\n"
                         "ls mnt; btreefsctl snapshot create img live; kill $job; finish\n"
                         "btreefsctl ls --snapshot live img";
    isolate();
    cr_assert_str_eq(as_user(script), "file\n143\nfile");
    sh("cd home; as_user setpriv --no-new-privs btreefsctl run img mnt -- test -e mnt/file");
    remove_setuid();
    cr_assert_str_eq(as_user(script), "143\nfile");
}

Test(run, the_mount_outlives_a_signal_to_every_process)
{
    assert_both_ways("3\ncheckpoint",
                     "start img mnt -- python3 ../trainer.py\n"
                     "kill -TERM $(family $job); finish; btreefsctl cat img saved");
}

Test(run, a_signal_to_btreefsctl_alone_or_to_its_group_reaches_the_command_once)
{
    assert_both_ways(
        "3\ncheckpoint\n3\ncheckpoint",
        "for group in '' -; do\n"
        "    start img mnt -- python3 ../trainer.py; kill -TERM -- $group$job; finish\n"
        "    btreefsctl cat img saved; btreefsctl rm img saved\n"
        "done");
}

Test(run, it_waits_for_a_program_whose_shell_the_signal_has_killed)
{
    assert_both_ways("143\ncheckpoint\n143\ncheckpoint",
                     "for whom in family echo; do\n"
                     "    start img mnt -- sh -c 'python3 ../trainer.py; exit 0'\n"
                     "    kill -TERM $($whom $job); finish\n"
                     "    btreefsctl cat img saved; btreefsctl rm img saved\n"
                     "done");
}

Test(run, other_signals_leave_the_mount_up_too)
{
    assert_both_ways(
        "0\nHUP\nINT\nQUIT\nUSR1\nXCPU",
        "signals='HUP INT QUIT USR1 XCPU'; mkfifo never\n"
        "start img mnt -- bash -c 'for s in $0; do trap \">mnt/$s; >$s\" $s; done\n"
        "    >started; until [ -e XCPU ]; do read -t 0.01 <>never; done; true' \"$signals\"\n"
        "for s in $signals; do\n"
        "    kill -$s $(family $job); until [ -e $s ]; do kill -0 $job; sleep 0.01; done\n"
        "done; finish; btreefsctl ls img");
}

Test(run, after_sigkill_the_next_run_works)
{
    assert_both_ways(
        "137\nfamily\n137\necho",
        "for whom in family echo; do\n"
        "    start img mnt -- sh -c \"echo $whom >mnt/file; sync mnt; cd mnt\n"
        "        sleep 100 & touch ../started; wait\"\n"
        "    all=$(family $job); kill -KILL $($whom $job) 2>/dev/null || true; finish\n"
        "    btreefsctl run img mnt -- cat mnt/file\n"
        "    while ps -o stat= $all | grep -v ^Z >&2; do sleep 0.01; done\n"
        "done");
}

Test(run, a_failed_commit_or_a_dead_daemon_fails_a_command_that_succeeded)
{
    assert_both_ways(
        "125\n125",
        "for harm in 'prlimit --fsize=0 --pid' 'kill -KILL'; do\n"
        "    rm -f go; start -o commit=3600 img mnt -- sh -c \\\n"
        "        'touch mnt/lost started; until [ -e go ]; do sleep 0.01; done' 2> >(cat >said)\n"
        "    $harm $(pgrep -P $job -x btreefs); touch go; finish\n"
        "    until grep -q -e 'commit failed' -e 'daemon died' said; do sleep 0.01; done\n"
        "done; btreefsctl ls img");
}

Test(run, a_process_that_the_command_leaves_behind_does_not_hold_it_up)
{
    assert_both_ways("btreefsctl: the command has left processes running; they lose the mount now\n"
                     "file",
                     "btreefsctl run img mnt -- sh -c 'sleep 100 >mnt/file & echo $! >left\n"
                     "    until [ -e mnt/file ]; do sleep 0.01; done' 2>said\n"
                     "kill $(<left); cat said; btreefsctl ls img");
}

Test(run, a_pipeline_in_the_background_may_finish)
{
    assert_both_ways("line",
                     "btreefsctl run img mnt -- bash -c 'echo line > >(sleep 0.1; cat >mnt/log)'\n"
                     "btreefsctl cat img log");
}

Test(run, a_signal_during_the_mounting_keeps_the_command_from_starting)
{
    assert_both_ways("143",
                     "exec 9<img; flock 9; btreefsctl run img mnt -- touch ran 9<&- & job=$!\n"
                     "until pgrep -P $job >&2; do sleep 0.01; done\n"
                     "kill $job; exec 9<&-; finish; [ ! -e ran ]");
}

Test(run, a_command_that_starts_in_the_directory_is_in_the_image)
{
    assert_both_ways("file", "cd mnt; btreefsctl run ../img . -- touch file; btreefsctl ls ../img");
}

Test(run, private_jobs_share_a_directory)
{
    assert_both_ways("other\n143",
                     "start --private img mnt -- sh -c 'touch mnt/own started; exec sleep 100'\n"
                     "mkbtreefs second; btreefsctl mkdir second other\n"
                     "btreefsctl run --private second mnt -- ls mnt; kill $job; finish");
}

Test(run, what_cannot_start_is_told_from_the_commands_own_failure)
{
    sh("mkbtreefs img; touch plain");
    sh_refused(2, "expected IMAGE DIR -- COMMAND", "btreefsctl run img mnt true");
    sh_refused(2, "unknown mount option 'fast'", "btreefsctl run -o fast img mnt -- touch ran");
    sh_refused(125, "none: No such file", "btreefsctl run none mnt -- touch ran");
    sh_refused(125, "does not exist", "btreefsctl run img nowhere -- touch ran");
    sh_refused(126, "./plain: Permission denied", "btreefsctl run img mnt -- ./plain");
    sh_refused(127, "no-such-program: No such", "btreefsctl run img mnt -- no-such-program");
    sh("fails findmnt mnt; btreefs -o ro img mnt");
    sh_refused(125, "start them all with --private", "btreefsctl run -o ro img mnt -- touch ran");
    sh("[ ! -e ran ]; btreefsctl umount mnt");
}

Test(run, without_any_way_to_mount_it_says_what_is_missing)
{
    isolate();
    sh("mkbtreefs img; chown %d img mnt", USER);
    sh_refused(125, "no setuid fusermount3, and cannot create a user namespace",
               "as_user unshare -U btreefsctl run img mnt -- true");
}

Test(run, it_takes_the_btreefs_beside_it_before_the_one_on_the_path)
{
    sh("mkbtreefs img; mkdir alone decoy; cp \"$BTREEFS_BIN/btreefsctl\" alone\n"
       "ln -s /bin/false decoy/btreefs; ln -s \"$BTREEFS_BIN/btreefsctl\" decoy\n"
       "PATH=$PWD/decoy:$PATH decoy/btreefsctl run img mnt -- true\n"
       "alone/btreefsctl run img mnt -- true");
}
