/* btreefsctl branch, rebase and flatten, and the other commands on a branch and on its base. */
#include "format/checksum.h"
#include "store/host.h"
#include "store/super.h"
#include "store/twin.h"
#include "tests/support/must.h"
#include "tests/support/shell.h"

#include <stdio.h>

/* "base" holds "src" as its snapshot "one", and has changed since. "new" is a branch of that. */
static void enter(void)
{
    scratch_enter();
    sh("full_tree src; head -c 3M /dev/urandom >src/large; echo text >file\n"
       "mkbtreefs --compress zstd --from src base; btreefsctl snapshot create base one\n"
       "btreefsctl branch base one new; btreefsctl put base file large");
}

TestSuite(branches, .init = enter, .fini = scratch_leave);

#define CHANGE                                                                                     \
    "cp -a src changed; mkdir add; seq 50000 >add/numbers; cp -a add/. changed; rm "               \
    "changed/large\n"                                                                              \
    "btreefsctl rm new large; btreefsctl import new add; "                                         \
    "btreefsctl export new now 2>/dev/null\n"

Test(branches, one_is_small_and_starts_as_the_snapshot)
{
    cr_assert_lt(sh_number("stat -c %%s new"), 256 << 10);
    sh("holds new src; holds new src --snapshot one");
    sh_prints("one", "[ $(field new base) = $PWD/base ]; field new base_snapshot");
    sh_prints("null", "[ $(field new uuid) != $(field base uuid) ]; field base base");
    sh("btreefsctl info new | grep 'no backup'; btreefsctl export new out.tar 2>&1 | grep backup");
}

Test(branches, changes_stay_in_the_branch_through_compact_and_flatten)
{
    sh("cp base before; " CHANGE "btreefsctl snapshot create new two");
    sh_prints("- /large\n+ /numbers",
              "btreefsctl snapshot diff new one two | grep -v ^M | sort -k2");
    sh("head -c 2M /dev/urandom | btreefsctl put new - gap; btreefsctl put new file last\n"
       "btreefsctl rm new gap; btreefsctl compact new; holds new now --snapshot two");
    cr_assert_lt(sh_number("stat -c %%s new"), 2 << 20);
    sh_refused(1, "stays until", "btreefsctl snapshot delete --force new one");
    sh("btreefsctl flatten new; cmp base before; rm base; holds new now --snapshot two\n"
       "holds new src --snapshot one; btreefsctl snapshot delete new one; btreefsck new");
    sh_prints("text null", "echo $(btreefsctl cat new last) $(field new base)");
}

Test(branches, a_stream_takes_the_changes_home)
{
    sh(CHANGE "btreefsctl snapshot create new two; btreefsctl snapshot rollback base one\n"
              "btreefsctl send --since one new two | btreefsctl receive base; holds base now\n"
              "btreefsctl send new two | btreefsctl receive whole; holds whole now; holds new now");
}

Test(branches, what_would_break_one_needs_force)
{
    sh("btreefsctl snapshot list base | grep branched; btreefsctl snapshot create base two\n"
       "btreefsctl branch base two second; cp base before");
    sh_refused(1, "--force", "btreefsctl snapshot delete base one");
    sh_refused(1, "branches would break", "btreefsctl snapshot rollback base one");
    sh_refused(1, "has branches", "btreefsctl compact base");
    sh("btreefsctl snapshot delete --force base two");
    sh_refused(1, "no longer has the snapshot", "btreefsctl ls second");
    sh("head -c 2M /dev/urandom | btreefsctl put base - gap; btreefsctl put base file last\n"
       "btreefsctl rm base gap; btreefsctl compact --force base");
    sh_refused(8, "has been compacted", "btreefsck --repair new");
    sh("btreefsctl rebase new before; holds new src; btreefsctl rebase second before");
}

/* The command has looked for marks, and pauses in the call that would make its change count. */
static void assert_no_branch_during(const char *command, const char *call, int count,
                                    const char *cause)
{
    sh_refused(1, cause,
               ": >calls; strace -o calls -e trace=%1$s -e inject=%1$s:delay_enter=400000:when=%2$d"
               " btreefsctl %3$s &\n"
               "until [ $(grep -c ^%1$s calls) -ge %2$d ]; do kill -0 $!; sleep 0.01; done\n"
               "trap wait EXIT; btreefsctl branch other one late",
               call, count, command);
    sh("[ ! -e late ]");
}

Test(branches, none_is_made_of_a_snapshot_that_is_just_being_deleted_or_compacted)
{
    sh("mkbtreefs other; head -c 1M /dev/urandom | btreefsctl put other - gap\n"
       "btreefsctl put other file last; btreefsctl rm other gap\n"
       "btreefsctl snapshot create other one");
    assert_no_branch_during("compact other", "linkat", 1, "has been compacted");
    assert_no_branch_during("snapshot delete other one", "fdatasync", 3, "no longer has");
}

Test(branches, a_base_that_has_moved_is_found_or_named)
{
    sh("mkdir -p a/jobs; mv base a; cp new unchanged");
    sh_refused(1, "/base: No such file", "btreefsctl ls new");
    sh("mkbtreefs base; btreefsctl snapshot create base one");
    sh_refused(1, "not the image that it was branched from", "btreefsctl mkdir new dir");
    sh_refused(1, "not the image that it was branched from", "btreefsctl rebase new base");
    sh("cmp new unchanged; mv new a/jobs; btreefsctl rebase a/jobs/new a/base; mv a b\n"
       "holds b/jobs/new src; mkdir c; mv b/jobs/new b/base c; holds c/new src");
}

Test(branches, a_damaged_record_of_the_base_is_mended_or_made_again)
{
    sh_prints("1", "echo x | poke new $((10 * 4096 + 300)); btreefsck -y new >said || echo $?");
    sh("grep 'record of the base' said; holds new src");
    sh("for page in 10 13; do echo x | poke new $((page * 4096 + 300)); done");
    sh_refused(1, "btreefsctl rebase", "btreefsctl ls new");
    sh("btreefsctl rebase new base; holds new src");
}

static void spoil_table_root(const char *path)
{
    struct device *device;
    struct disk_super super;
    struct error error;
    MUST(host_open(path, LOCK_TO_READ, &device, &error));
    MUST(super_load(device, &super, &(struct super_health){0}, &error));
    device_close(device);
    const struct disk_roots roots = roots_load(&super);
    sh("printf spoilt | poke %s %ju", path,
       (uintmax_t)(ptr_addr(&roots.live.table.ptr) * UNIT_BYTES + 8));
}

Test(branches, the_repair_of_a_base_frees_nothing_that_a_branch_reads)
{
    foreach (later, "true", "btreefsctl mkdir plain later") {
        sh("rm -rf t plain img; mkdir t; cp src/large t; mkbtreefs --from t plain\n"
           "btreefsctl snapshot create plain one; btreefsctl branch plain one img\n"
           "btreefsctl mkdir img dir; cp plain unchanged; %s",
           later);
        /* The block is in the snapshot, and the first time in the live tree too. */
        spoil_table_root("unchanged");
        sh("offset=$(grep -obUa spoilt unchanged | cut -d : -f 1); printf spoilt | poke plain "
           "$offset; cp plain before");
        sh_refused(8, "--break-branches", "btreefsck -y plain");
        sh("cmp plain before; btreefsctl flatten --without-origin img; btreefsctl cat img large | "
           "cmp - t/large");
        sh_prints("1", "btreefsck -y --break-branches plain >/dev/null || echo $?");
    }
}

Test(branches, damage_in_the_base_is_never_misread_and_can_be_repaired_away)
{
    sh("mkdir t; repeat precious 1000 >t/bad; cp file t; mkbtreefs --from t plain\n"
       "btreefsctl snapshot create plain one; btreefsctl branch plain one img\n"
       "btreefsctl mkdir img dir; spoil plain precious; cp plain before");
    sh_refused(1, "may also lie in its base", "btreefsctl cat img bad");
    sh_prints("1", "btreefsck -y img >/dev/null || echo $?");
    sh_prints("text", "btreefsck img >/dev/null; cmp plain before; btreefsctl cat img file");
}

Test(branches, a_repair_of_the_base_frees_nothing_that_one_still_reads)
{
    /* The snapshot's only block of inodes, of which the branch gets its own copy. */
    sh("mkdir t; cp src/large t; echo only-in-the-inode >t/small; mkbtreefs --from t plain\n"
       "btreefsctl snapshot create plain one; btreefsctl branch plain one img\n"
       "btreefsctl mkdir img dir; btreefsctl rm plain large small; spoil plain only-in-the-inode\n"
       "cp plain before");
    sh_refused(8, "--break-branches", "btreefsck --repair plain");
    sh_refused(1, "--without-origin", "cmp plain before; btreefsctl flatten img");
    sh("btreefsctl snapshot create img two; btreefsctl flatten --without-origin img");
    sh_prints("1", "btreefsck --repair --break-branches plain >/dev/null || echo $?");
    sh("rm plain; btreefsck img; btreefsctl cat --snapshot two img large | cmp - t/large\n"
       "fails btreefsctl ls --snapshot one img; btreefsctl cat img large | cmp - t/large");
}

Test(branches, writing_to_one_puts_back_a_mark_that_its_base_has_lost)
{
    sh("btreefsctl snapshot create base two; cp base unmarked; btreefsctl branch base two second\n"
       "cp unmarked base; btreefsctl ls second; cmp base unmarked; btreefsctl mkdir second dir");
    sh_refused(1, "--force", "btreefsctl snapshot delete base two");
}

Test(branches, one_needs_only_to_read_its_base_and_then_says_so)
{
    sh("btreefsctl snapshot create base two; mkdir -m 777 home; cp base before\n"
       "as_user btreefsctl branch base two home/new 2>said; grep 'cannot mark' said\n"
       "as_user btreefsctl mkdir home/new dir; as_user btreefsck home/new; cmp base before");
    sh_prints("600", "chmod 600 base; btreefsctl branch base one private; stat -c %%a private");
}

Test(branches, what_cannot_be_branched_is_refused)
{
    sh("mkbtreefs --format 1 old; btreefsctl snapshot create old one");
    sh_refused(1, "btreefsctl upgrade", "btreefsctl branch old one out");
    sh_refused(1, "is a branch itself", "btreefsctl branch new one out");
    sh_refused(1, "no snapshot named", "btreefsctl branch base none out");
    sh_refused(1, "exists already", "btreefsctl branch base one base");
    sh_refused(1, "is not a branch", "btreefsctl rebase base new");
    sh("[ ! -e out ]; btreefsck base");
}

static void forge_path(const char *path)
{
    struct device *device;
    struct disk_super super;
    struct disk_base record;
    struct error error;
    MUST(host_open("new", LOCK_ALONE, &device, &error));
    MUST(super_load(device, &super, &(struct super_health){0}, &error));
    MUST(twin_read(device, BASE_PAGE, checksum_image_id(&super), &record, NULL));
    snprintf(record.absolute, sizeof record.absolute, "/nonexistent/none");
    snprintf(record.relative, sizeof record.relative, "%s", path);
    MUST(twin_write(device, BASE_PAGE, checksum_image_id(&super), &record));
    device_close(device);
}

Test(branches, a_strangers_path_opens_no_special_file_and_locks_no_other)
{
    sh("mkfifo fifo; ln -s /dev/null device; mkdir dir; seq 100000 >secret; mkbtreefs other");
    foreach (path, "fifo", "device", "dir", "secret", "other", "new") {
        forge_path(path);
        sh_refused(1, "not the image that it was branched from",
                   "strace -y -o calls -e trace=openat,flock,fcntl btreefsctl mkdir new dir");
        if (strcmp(path, "new") != 0)
            sh("fails grep -E 'O_RDWR.*/%1$s>|^(flock|fcntl).*/%1$s>' calls", path);
        sh("fails grep -E 'O_NONBLOCK.*(/fifo|/dev/null|/dir)>' calls");
    }
}
