/* btreefsck's command line. What it finds and mends is the subject of the unit tests. */
#include "tests/support/shell.h"

static void enter(void)
{
    scratch_enter();
    sh("plain_tree src; mkbtreefs --from src img");
}

TestSuite(btreefsck, .init = enter, .fini = scratch_leave);

#define SPOIL_DATA "spoil img 54321"
#define SPOIL_SUPERBLOCK "head -c 4096 /dev/zero | poke img 0"

static const char *fsck(int status, const char *options)
{
    const struct outcome *outcome = sh_try("btreefsck %s img", options);
    cr_assert_eq(outcome->status, status, "'%s' exited with %d, not %d\n%s\n%s", options,
                 outcome->status, status, outcome->out, outcome->err);
    return outcome->out;
}

static void assert_says(const char *text, const char *part)
{
    cr_assert(strstr(text, part), "no '%s' in:\n%s", part, text);
}

Test(btreefsck, a_clean_image_exits_0_with_any_option)
{
    foreach (options, "", "-n", "-p", "-a", "-f", "-y", "--repair", "-pf", "-a -C0",
             "--metadata-only")
        assert_says(fsck(0, options), "img: clean, 6 files, 4 directories, 0 snapshots");
    sh_prints("[\"img\",\"clean\",[],0,6,4]",
              "btreefsck --json img |\n"
              "    jq -c '[.image, .status, .findings, .problems, .files, .directories]'");
}

Test(btreefsck, damage_exits_4_and_is_named_by_path)
{
    sh(SPOIL_DATA);
    assert_says(fsck(4, ""), "/docs/old/chunks: data is damaged (bytes 311296-315391)");
    fsck(4, "--json >json");
    sh_prints("[\"damaged\",\"data\",\"/docs/old/chunks\",311296,4096]",
              "jq -c '[.status, (.findings[] | .code, .path, .offset, .length)]' json");
    sh("spoil img chunks");
    assert_says(fsck(4, ""), "/docs/old: a node of this directory is damaged");
}

Test(btreefsck, odd_names_stay_text)
{
    sh("mkdir odd; seq 60000 >odd/$'a\\n\\e\"'; mkbtreefs -f --from odd img; " SPOIL_DATA);
    assert_says(fsck(4, ""), "/a\\x0a\\x1b\": data is damaged");
    fsck(4, "--json >json");
    sh_prints("/a\n\033\"", "jq -r .findings[0].path json");
}

Test(btreefsck, metadata_only_reads_no_data)
{
    sh(SPOIL_DATA);
    fsck(0, "--metadata-only");
    fsck(0, "-p");
    fsck(4, "-p -f");
    sh("spoil img chunks");
    fsck(4, "--metadata-only");
}

Test(btreefsck, it_never_writes_unless_asked)
{
    sh(SPOIL_DATA "; " SPOIL_SUPERBLOCK "; cp img before; touch -d @0 img");
    foreach (options, "", "-n", "-f", "-nf", "-n -p", "--json", "--metadata-only", "-pf", "-af")
        fsck(4, options);
    sh_prints("0", "cmp before img; stat -c %%Y img");
}

Test(btreefsck, a_repair_exits_1_says_what_is_gone_and_a_second_exits_0)
{
    sh(SPOIL_DATA "; cp img damaged; head -c 4096 /dev/zero | poke src/docs/old/chunks 311296\n"
                  "touch -d @1500000000 src/docs/old/chunks");
    foreach (options, "--repair", "-y", "-f -y") {
        sh("cp damaged img");
        assert_says(fsck(1, options),
                    "/docs/old/chunks: data is gone, and now reads as zeros (bytes 311296-315391)");
        fsck(0, options);
        sh("holds img src");
    }
    sh("cp damaged img");
    fsck(1, "--json -y >json");
    sh("jq -e '.status == \"repaired\" and any(.findings[]; .repair)' json");
}

Test(btreefsck, files_of_a_lost_directory_go_to_lost_and_found)
{
    sh("spoil img chunks");
    fsck(4, "-p");
    assert_says(fsck(1, "-y"), "/lost+found/");
    fsck(0, "");
    sh("btreefsctl export img out; cmp out/lost+found/* src/docs/old/chunks");
}

Test(btreefsck, text_counts_the_files_below_a_lost_node_and_json_lists_them)
{
    sh("mkdir many; touch many/name-{1..40}; mkbtreefs -f --from many img; spoil img name-40");
    assert_says(fsck(4, ""), "\n35 more inodes: no path leads to them\n");
    sh_prints("40", "{ btreefsck --json img || true; } | grep -c '\"unreachable\"'");
}

Test(btreefsck, says_when_it_has_not_read_the_data)
{
    sh(SPOIL_DATA);
    assert_says(fsck(0, "-p"), "(file data not read)");
}

Test(btreefsck, a_repair_says_that_snapshots_may_be_gone)
{
    sh("btreefsctl snapshot create img precious; spoil img precious");
    assert_says(fsck(1, "-y"), "repair: the list of snapshots was rebuilt");
}

Test(btreefsck, other_programs_warn_that_the_last_commit_may_be_lost)
{
    sh("for offset in 0 65536; do head -c 512 /dev/zero | poke img $offset; done");
    assert_says(sh_try("btreefsctl ls img")->err, "the last commit may be lost");
    assert_says(fsck(4, "-p"), "its changes are lost");
}

Test(btreefsck, at_boot_it_repairs_what_loses_nothing)
{
    foreach (options, "-p", "-a") {
        sh(SPOIL_SUPERBLOCK);
        fsck(1, options);
        sh("holds img src");
    }
}

Test(btreefsck, a_truncated_image_is_repaired_to_what_is_left)
{
    sh("mkdir more; seq 900000 >more/large; btreefsctl import img more\n"
       "btreefsctl import img src; truncate -s -1M img");
    fsck(8, "");
    assert_says(fsck(1, "-y"), "the end of the image is missing");
    fsck(0, "");
    sh("btreefsctl cat img tiny | cmp - src/tiny");
}

Test(btreefsck, failing_to_check_exits_8_also_in_json)
{
    sh_refused(8, "img: in use", "flock img btreefsck -y img");
    sh_refused(8, "Permission denied", "as_user btreefsck -y img");
    sh_refused(8, "cannot write the output", "btreefsck img >/dev/full");
    sh_refused(8, "not a btreefs image", "btreefsck --json src/noise >json");
    sh_prints("failed\nnot a btreefs image", "jq -r '.status, .error' json");
}

Test(btreefsck, a_wrong_command_line_exits_16)
{
    sh_refused(16, "no IMAGE given", "btreefsck");
    sh_refused(16, "more than one IMAGE", "btreefsck img img");
    sh_refused(16, "contradict", "btreefsck -n -y img");
    sh_refused(16, "unknown option -z", "btreefsck -z img");
}
