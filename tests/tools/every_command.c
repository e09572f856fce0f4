/* What all programs and subcommands have in common. */
#include "base/cli.h"
#include "tests/support/forge.h"
#include "tests/support/shell.h"

SCRATCH_SUITE(every_command);

#define PROGRAMS                                                                                   \
    "mkbtreefs", "btreefs", "btreefsck", "btreefsctl", "btreefsctl umount", "btreefsctl info",     \
        "btreefsctl ls", "btreefsctl cat", "btreefsctl import", "btreefsctl export",               \
        "btreefsctl tree", "btreefsctl resize", "btreefsctl compact", "btreefsctl snapshot",       \
        "btreefsctl run", "btreefsctl put", "btreefsctl rm", "btreefsctl mkdir", "btreefsctl mv",  \
        "btreefsctl send", "btreefsctl receive", "btreefsctl branch", "btreefsctl rebase",         \
        "btreefsctl flatten", "btreefsctl upgrade"

Test(every_command, help_and_version_go_to_standard_output)
{
    foreach (program, PROGRAMS) {
        foreach (option, "--help", "-h")
            sh_prints("", "%s %s 2>&1 >help; grep -q '^Usage: %s ' help", program, option, program);
        foreach (option, "--version", "-V")
            sh("%s %s | grep -x '%s " BTREEFS_VERSION "'", program, option, program);
    }
}

Test(every_command, a_wrong_command_line_points_to_help)
{
    foreach (program, PROGRAMS) {
        const int status = strcmp(program, "btreefsck") == 0 ? 16 : EXIT_USAGE;
        sh_refused(status, "--help'", "%s", program);
        sh_refused(status, "unknown option --bogus", "%s --bogus", program);
        if (!strstr(sh("%s --help | head -n 1", program), "PATH..") && !strstr(program, " put"))
            sh_refused(status, "--help'", "%s a b c d e", program);
    }
}

Test(every_command, a_low_stack_limit_is_raised_or_refused)
{
    foreach (program, PROGRAMS)
        sh_refused(strcmp(program, "btreefsck") == 0 ? 8 : 1, "the stack limit is too low",
                   "ulimit -s 256; %s img", program);
    sh("mkdir src; seq 100000 >src/file; ulimit -S -s 128\n"
       "mkbtreefs --compress zstd --from src img; btreefsck img; btreefsctl compact img\n"
       "btreefsctl cat img file | cmp - src/file");
}

static void assert_all_refuse(const char *cause, bool even_repair)
{
    sh("mkdir -p src; touch src/file; [ ! -f img ] || cp img before");
    foreach (command, "info img", "info --json img", "ls img", "cat img file", "tree img /",
             "import img src", "export img out", "export img out.tar", "export img -",
             "resize img 1G", "compact img", "snapshot create img a", "snapshot delete img a",
             "snapshot list --json img", "snapshot diff img a", "snapshot rollback img a",
             "put img src/file a", "rm img a", "mkdir img a", "mv img a b", "send img a",
             "branch img a out", "rebase img a", "flatten img", "upgrade img")
        sh_refused(1, cause, "btreefsctl %s >>printed", command);
    foreach (options, "", "-p", even_repair ? "--repair" : NULL)
        sh_refused(8, cause, "btreefsck %s img >>printed", options);
    sh("[ ! -s printed ]; [ ! -e out ]; [ ! -e out.tar ]; [ ! -f img ] || cmp before img");
}

Test(every_command, a_missing_image_is_refused)
{
    assert_all_refuse("img: No such file or directory", true);
    sh("[ ! -e img ]");
}

Test(every_command, an_empty_file_is_refused)
{
    sh("touch img");
    assert_all_refuse("img: is empty, not a btreefs image", true);
}

Test(every_command, a_foreign_file_is_refused)
{
    foreach (lines, "3", "300000") {
        sh("seq %s >img", lines);
        assert_all_refuse("img: not a btreefs image", true);
    }
}

Test(every_command, a_directory_or_fifo_is_refused)
{
    sh("mkdir img");
    assert_all_refuse("img: is a directory", true);
    sh("rmdir img; mkfifo img");
    assert_all_refuse("img: is not a regular file or a block device", true);
}

Test(every_command, a_truncated_image_is_refused)
{
    sh("plain_tree tree; mkbtreefs --from tree img");
    foreach (length, "300000", "1000") {
        sh("truncate -s %s img", length);
        assert_all_refuse("img: is truncated", false);
    }
}

Test(every_command, a_newer_image_is_refused)
{
    sh("mkbtreefs img");
    forge_field("img", ALL_COPIES, offsetof(struct disk_super, version), FORMAT_VERSION + 1);
    assert_all_refuse("newer than this program's", true);
    forge_field("img", ALL_COPIES, offsetof(struct disk_super, version), FORMAT_VERSION);
    forge_field("img", ALL_COPIES, offsetof(struct disk_super, incompatible), 1U << 31);
    assert_all_refuse("uses features (0x80000000) that this program does not know", true);
}

Test(every_command, swapped_arguments_change_nothing)
{
    sh("plain_tree src; tar -cf a.tar src; cp a.tar before; mkbtreefs img");
    sh_refused(1, "src: is a directory, not an image", "btreefsctl import src img");
    sh_refused(1, "a.tar: not a btreefs image", "btreefsctl import a.tar img");
    sh_refused(1, "a.tar: not a btreefs image", "btreefsctl export a.tar img");
    sh_refused(1, "img: not a directory or a known kind", "mkbtreefs -f --from img a.tar");
    sh("cmp before a.tar");
}

Test(every_command, closed_standard_descriptors_do_no_harm)
{
    sh("plain_tree src; mkbtreefs --from src img <&- >&- 2>&-\n"
       "fails btreefsctl snapshot delete img none <&- >&- 2>&-; holds img src");
}
