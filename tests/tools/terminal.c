/* Progress shows on a terminal, and nowhere else. */
#include "tests/support/shell.h"

SCRATCH_SUITE(terminal);

/* Each read of a file takes 20 ms, which makes any work long. */
#define SLOWLY "strace -f -o /dev/null -e trace=pread64 -e inject=pread64:delay_exit=20000 "

static const char *const commands[][2] = {
    {"mkbtreefs -f --from src new", "importing: "},
    {"btreefsctl import new src", "importing: "},
    {"btreefsctl export img - >/dev/null", "exporting: "},
    {"btreefsctl compact img", "copying: "},
    {"btreefsck img >/dev/null", "checking: "},
};

Test(terminal, long_work_shows_progress_and_erases_it)
{
    sh("mkdir src; seq 250000 >src/file; mkbtreefs --from src img");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const char *shown = sh("on_terminal '" SLOWLY "%s'", commands[i][0]);
        cr_assert(strstr(shown, commands[i][1]), "%s showed: %s", commands[i][0], shown);
        cr_assert_str_eq(strrchr(shown, '\r'), "\r\033[K");
    }
}

Test(terminal, long_work_is_quiet_in_a_pipe)
{
    sh("mkdir src; seq 250000 >src/file; mkbtreefs --from src img");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        sh_prints("", "{ " SLOWLY "%s; } 2>&1 | cat", commands[i][0]);
}

Test(terminal, no_archive_is_read_from_or_written_to_a_terminal)
{
    sh("mkbtreefs img; fails on_terminal 'btreefsctl export img -' >shown\n"
       "grep 'standard output is a terminal' shown\n"
       "fails on_terminal 'btreefsctl import img -' >shown\n"
       "grep 'standard input is a terminal' shown");
    sh("btreefsctl snapshot create img a; fails on_terminal 'btreefsctl send img a' >shown\n"
       "grep 'standard output is a terminal' shown\n"
       "fails on_terminal 'btreefsctl receive new' >shown\n"
       "grep 'standard input is a terminal' shown");
}
