/* The man pages and the bash completion, against what the programs say of themselves. */
#include "tests/support/shell.h"

#define PAGES "\"$BTREEFS_SOURCE\"/docs/man"

/* Filters that give the sorted options of a help text, and of the item headings of a page. */
#define FLAGS "{ grep -oE -- '(^|[[ ])--?[a-zA-Z][a-z-]*' || true; } | tr -d '[ ' | sort -u"
#define HELP_FLAGS "sed -nE '/^(Usage:| +-| +btreefsctl )/ { s/([^ ])  .*/\\1/; p }' | " FLAGS
#define PAGE_FLAGS "sed -nE '/^\\.It Fl/ { s/\\\\//g; s/Fl /-/g; p }' | " FLAGS

#define COMMANDS "btreefsctl --help | sed -nE 's/^  ([a-z]+) .*/\\1/p'"

SCRATCH_SUITE(manual);

Test(manual, the_pages_are_well_formed)
{
    sh_prints("", "mandoc -Tlint -Wwarning " PAGES "/*");
}

Test(manual, each_page_has_the_options_of_its_help)
{
    foreach (program, "btreefs", "mkbtreefs", "btreefsck", "btreefsctl")
        sh("%s --help | " HELP_FLAGS " >help; grep -x -e --version help\n"
           "sed '/^.Sh COMMANDS/,$d' " PAGES "/%s.1 | " PAGE_FLAGS " | diff help -",
           program, program);
}

Test(manual, each_command_has_a_section_with_the_options_of_its_help)
{
    sh(COMMANDS " >commands; sed -n 's/^.Ss //p' " PAGES "/btreefsctl.1 | diff commands -\n"
                "for command in $(<commands); do\n"
                "    btreefsctl $command --help | " HELP_FLAGS " >$command.help\n"
                "    sed -n \"/^.Ss $command$/,/^.S[sh] /p\" " PAGES "/btreefsctl.1 |\n"
                "        " PAGE_FLAGS " | diff -u $command.help -\n"
                "done\n"
                "grep -x -e --force snapshot.help");
}

Test(manual, the_mount_options_are_those_of_the_help)
{
    sh("btreefs --help | sed -nE 's/^  ([a-z_]+).*/\\1/p' >help; grep -x allow_other help\n"
       "sed -nE 's/^.It Cm ([a-z_]+).*/\\1/p' " PAGES "/btreefs.1 | diff help -");
}

/* What Tab offers at the end of `line`, which is split as bash would split it. */
static void assert_completes(const char *line, const char *expected)
{
    sh("is_root || [ -f /usr/share/bash-completion/bash_completion ] ||\n"
       "    skip_test 'needs bash-completion'");
    sh_prints(expected,
              "set +e; . /usr/share/bash-completion/bash_completion\n"
              ". \"$BTREEFS_SOURCE\"/packaging/completion.bash\n"
              "COMP_LINE='%s'; COMP_POINT=${#COMP_LINE}; COMP_WORDBREAKS=' ='\n"
              "read -ra COMP_WORDS <<<\"${COMP_LINE//=/ = }\"\n"
              "[[ $COMP_LINE != *' ' ]] || COMP_WORDS+=('')\n"
              "COMP_CWORD=$((${#COMP_WORDS[@]} - 1))\n"
              "$(complete -p $COMP_WORDS | cut -d ' ' -f 3)\n"
              "printf '%%s\\n' \"${COMPREPLY[@]}\" | sort -u | paste -s -d ' '",
              line);
}

Test(manual, completion_offers_commands_options_and_their_values)
{
    assert_completes("btreefsctl c", "cat compact");
    assert_completes("btreefsctl tree --", "--dot --help --json");
    assert_completes("btreefsctl snapshot d", "delete diff");
    assert_completes("btreefsctl run -o commit=1,compress=z", "zstd");
    assert_completes("btreefsctl run -o ro img dir ", "--");
    assert_completes("btreefsck --m", "--metadata-only");
    assert_completes("mkbtreefs --f", "--force --format --from");
    assert_completes("mkbtreefs --compress ", "none zstd");
    assert_completes("btreefs -o ro,al", "ro,allow_other");
    assert_completes("btreefs -o commit=1,compress=z", "zstd");
}

Test(manual, completion_offers_files_and_snapshots)
{
    sh("mkbtreefs data.img; btreefsctl snapshot create data.img monday\n"
       "btreefsctl snapshot create data.img 'a $b'");
    assert_completes("btreefsck d", "data.img");
    assert_completes("btreefsctl ls -l d", "data.img");
    assert_completes("mkbtreefs --label d", "");
    assert_completes("btreefsctl snapshot rollback --force data.img ", "a\\ \\$b monday");
    assert_completes("btreefsctl send --since a data.img m", "monday");
    assert_completes("btreefsctl branch data.img m", "monday");
}
