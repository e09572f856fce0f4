/* Damage that stops nothing from working is reported all the same. */
#include "tests/support/forge.h"
#include "tests/support/shell.h"

SCRATCH_SUITE(quiet_damage);

Test(quiet_damage, each_command_that_writes_warns_if_the_last_commit_may_be_lost)
{
    sh("mkdir src; mkbtreefs before; btreefsctl snapshot create before old\n"
       "for offset in %ju %ju; do head -c 512 /dev/zero | poke before $offset; done",
       (uintmax_t)super_offset(1), (uintmax_t)super_offset(3));
    foreach (command, "import img src", "resize img 1G", "compact img", "snapshot create img new")
        sh_refused(0, "the last commit may be lost", "cp before img; btreefsctl %s", command);
}

Test(quiet_damage, import_warns_of_entries_behind_a_long_stretch_of_zeros)
{
    sh("touch first last; head -c 2M /dev/zero >middle; tar -cf a.tar first middle last\n"
       "head -c 512 /dev/zero | poke a.tar 512; gzip -k a.tar");
    foreach (source, "a.tar", "a.tar.gz", "- <a.tar", "- < <(cat a.tar)")
        sh_refused(0, "ignoring what follows the end of the archive", "mkbtreefs -f img --from %s",
                   source);
    sh_prints("", "tar -cf b.tar first; truncate -s 2M b.tar; mkbtreefs -f img --from b.tar 2>&1");
}

Test(quiet_damage, what_starts_with_zeros_does_not_pass_for_an_empty_archive)
{
    sh("head -c 32K /dev/zero >zeros; seq 1000 | cat zeros - >other; gzip -k zeros other");
    foreach (source, "other", "other.gz", "- < <(cat other)")
        sh_refused(1, "not a directory or a known kind of archive", "mkbtreefs img --from %s",
                   source);
    foreach (source, "zeros", "zeros.gz", "- < <(cat zeros)")
        sh_refused(0, "holds nothing but zeros", "mkbtreefs -f img --from %s", source);
}

/* Changes the count of the free map's first top entry, in every copy of the superblock. */
static void add_to_top_count(const char *path, int change)
{
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        struct disk_super super = forge_read_super(path, copy);
        cr_assert_eq(map_height(div_up(get64(super.length), GROUP_UNITS)), 1);
        add32(&super.map[0].used, change);
        forge_write_super(path, 1U << copy, super);
    }
}

Test(quiet_damage, a_wrong_count_in_the_index_of_the_free_map_is_found_and_mended)
{
    sh("mkdir src; head -c 130M /dev/urandom >src/large; mkbtreefs --from src img; btreefsck img");
    for (int change = -1; change <= 1; change += 2) {
        add_to_top_count("img", change);
        sh_prints("damaged totals",
                  "{ btreefsck --json img || true; } | jq -j '.status, \" \", .findings[].code'");
        cr_assert_eq(sh_try("btreefsck -p img")->status, 1);
        sh("btreefsck img; btreefsctl cat img large | cmp - src/large");
    }
}
