#include "tests/support/skip.h"

#include <criterion/criterion.h>
#include <criterion/hooks.h>
#include <criterion/stats.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void skip_test(const char *reason)
{
    static bool leaving;
    if (leaving)
        return;
    leaving = true;
    const struct criterion_test_extra_data *test = criterion_current_test->data;
    const struct criterion_test_extra_data *suite = criterion_current_suite->data;
    if (test->fini) /* Criterion does not call them after a skip */
        test->fini();
    if (suite && suite->fini)
        suite->fini();
    cr_skip_test("%s", reason);
}

bool skip_is_root(void)
{
    char line[64] = "";
    FILE *map = fopen("/proc/self/uid_map", "re");
    const bool has_all_ids = !map || (fgets(line, sizeof line, map) && strstr(line, " 4294967295"));
    if (map)
        fclose(map);
    return getuid() == 0 && has_all_ids;
}

void skip_unless_root(void)
{
    if (!skip_is_root())
        skip_test("needs root");
}

/* Criterion itself names skipped tests only under --verbose. */
ReportHook(POST_ALL)(struct criterion_global_stats *all)
{
    const char *path = getenv("BTREEFS_LEFT_OUT");
    FILE *list = path ? fopen(path, "ae") : NULL;
    for (const struct criterion_suite_stats *suite = all->suites; suite; suite = suite->next) {
        for (const struct criterion_test_stats *one = suite->tests; one; one = one->next) {
            if (one->test_status != CR_STATUS_SKIPPED || one->test->data->disabled)
                continue;
            fprintf(list ? list : stderr, "Left out: %s/%s %s\n", one->test->category,
                    one->test->name,
                    one->message && one->message[0] ? one->message : "gave no reason");
        }
    }
    if (list)
        fclose(list);
}
