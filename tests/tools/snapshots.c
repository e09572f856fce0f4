/* btreefsctl snapshot, and --snapshot, on images. */
#include "tests/support/shell.h"

/* The snapshots 'one' and 'two' and the live tree equal the directories one, two and live. */
static void enter(void)
{
    scratch_enter();
    sh("unix_tree one; mkbtreefs --from one img; btreefsctl snapshot create img one\n"
       "mkdir -p change/docs; echo changed >change/noise; seq 70000 >change/docs/added\n"
       "chmod 750 change/docs; btreefsctl import img change; btreefsctl export img two\n"
       "btreefsctl snapshot create img two; rm -r change/*; touch change/{empty,$'new\\n\\xe9'}\n"
       "btreefsctl import img change; btreefsctl export img live");
}

TestSuite(snapshots, .init = enter, .fini = scratch_leave);

#define NAMES "btreefsctl snapshot list --json img | jq -r '.[].name'"

Test(snapshots, ls_cat_and_export_read_a_snapshot)
{
    sh("holds img one --snapshot one; holds img two --snapshot two\n"
       "btreefsctl cat --snapshot one img noise | cmp - one/noise");
    sh_prints("old\npage", "btreefsctl ls --snapshot one img docs");
    sh_refused(1, "No such file", "btreefsctl cat --snapshot one img docs/added");
}

Test(snapshots, the_list_gives_names_times_and_what_deleting_frees)
{
    sh_prints("one\ntwo", NAMES);
    sh("btreefsctl snapshot list --json img | jq -e 'all(now - (.time | fromdate) | fabs < 600)'\n"
       "btreefsctl snapshot list img | grep -E '^one +20[-0-9T:]+Z +1[0-9]{2}.[0-9] KiB$'");
    const long long unique =
        sh_number("btreefsctl snapshot list --json img | jq .[0].unique_bytes");
    const long long before = sh_number("field img used_bytes");
    cr_assert_geq(unique, 140000);
    cr_assert_eq(sh_number("btreefsctl snapshot delete img one; field img used_bytes"),
                 before - unique);
}

Test(snapshots, deleting_in_either_order_keeps_the_rest_and_frees_the_same)
{
    sh("cp img other; btreefsctl snapshot delete img one; holds img two --snapshot two\n"
       "btreefsctl snapshot delete other two; holds other one --snapshot one\n"
       "btreefsctl snapshot delete img two; btreefsctl snapshot delete other one\n"
       "holds img live; holds other live");
    cr_assert_eq(sh_number("field img used_bytes"), sh_number("field other used_bytes"));
    sh_prints("[]", "btreefsctl snapshot list --json img; btreefsctl snapshot list img");
}

Test(snapshots, rollback_to_the_newest_needs_no_force)
{
    sh_prints("one\ntwo", "btreefsctl snapshot rollback img two; holds img two; " NAMES);
}

Test(snapshots, rollback_names_the_newer_snapshots_and_needs_force)
{
    sh("btreefsctl snapshot create img three");
    sh_refused(1, "newer snapshots 'two', 'three'; add --force",
               "btreefsctl snapshot rollback img one");
    sh_prints("one\ntwo\nthree", "holds img live; " NAMES);
    sh_prints("one", "btreefsctl snapshot rollback --force img one; holds img one; " NAMES);
}

Test(snapshots, a_rollback_killed_at_any_flush_is_all_or_nothing)
{
    sh("cp img before");
    int flush = 1;
    for (; sh_try("cp before img; killed_at fdatasync %d btreefsctl snapshot rollback -f img one",
                  flush)
               ->status == 0;
         flush++)
        sh("if [ $(field img snapshots) = 2 ]; then holds img live; else holds img one; fi");
    cr_assert_gt(flush, 2);
}

Test(snapshots, rollback_from_a_damaged_tree_says_what_to_do)
{
    sh("mkdir -p more/dir; touch more/dir/in-the-live-tree; btreefsctl import img more\n"
       "spoil img in-the-live-tree");
    sh_refused(1, "run 'btreefsck --repair', then roll back again",
               "btreefsctl snapshot rollback img two");
    sh("btreefsck --repair img || [ $? = 1 ]; btreefsctl snapshot rollback img two; holds img two");
}

Test(snapshots, diff_lists_what_was_added_removed_and_changed)
{
    sh_prints("+ /docs/added\nM /noise", "btreefsctl snapshot diff img one two");
    sh_prints("- /docs/added\nM /noise", "btreefsctl snapshot diff img two one");
    sh_prints("M /empty\n+ /new\\x0a\\xe9", "btreefsctl snapshot diff img two");
    sh_prints("[{\"change\":\"removed\",\"path\":\"/docs/added\"},"
              "{\"change\":\"changed\",\"path\":\"/noise\"}]",
              "btreefsctl snapshot diff --json img two one | jq -c .");
    sh_prints("[]", "btreefsctl snapshot diff --json img one one");
    sh("btreefsctl snapshot diff --json img one | jq -e 'length == 4'");
}

Test(snapshots, an_unknown_or_duplicate_name_is_an_error)
{
    foreach (command, "snapshot delete img nope", "snapshot rollback img nope",
             "snapshot diff img nope", "snapshot diff img one nope", "ls --snapshot nope img",
             "cat --snapshot nope img tiny", "export --snapshot nope img out")
        sh_refused(1, "no snapshot named 'nope'", "btreefsctl %s", command);
    sh_refused(1, "already has a snapshot named 'one'", "btreefsctl snapshot create img one");
    sh_prints("one\ntwo", "[ ! -e out ]; " NAMES);
}

Test(snapshots, an_ill_formed_name_is_an_error)
{
    foreach (name, "''", ".", "..", "a/b", "-x", "$'a\\nb'", "$'\\xe9'", "$(repeat n 256)")
        foreach (action, "create", "delete", "rollback", "diff")
            sh_refused(1, "a snapshot's name is 1 to 255 bytes", "btreefsctl snapshot %s -- img %s",
                       action, name);
    sh_prints("one\ntwo\nvor \"Änderung\" 2",
              "btreefsctl snapshot create img 'vor \"Änderung\" 2'; " NAMES);
    sh("btreefsctl snapshot create img $(repeat n 255); btreefsck img");
}

Test(snapshots, a_wrong_command_line_is_a_usage_error)
{
    sh_refused(2, "no action given", "btreefsctl snapshot");
    sh_refused(2, "unknown action 'make'", "btreefsctl snapshot make img a");
    sh_refused(2, "too few arguments", "btreefsctl snapshot create img");
    sh_refused(2, "create does not take --json", "btreefsctl snapshot create --json img a");
    sh_refused(2, "list does not take --force", "btreefsctl snapshot list --force img");
    sh_refused(1, "not a btreefs mount point", "btreefsctl snapshot create one a");
}
