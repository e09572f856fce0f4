/* The README's example, as it stands there. */
#include "tests/mount/mounted.h"

TestSuite(readme, .init = scratch_enter, .fini = scratch_leave);

Test(readme, its_example_runs)
{
    sh("sed -n '/^mkbtreefs /,/^```/{/^```/q;p}' \"$BTREEFS_SOURCE/README.md\" >example");
    EQUAL(sh_number("wc -l <example"), 5);
    sh_prints("hello", "bash -e example | tail -n 1");
    sh_prints("hello", "btreefsctl cat --snapshot first data.img greeting");
}
