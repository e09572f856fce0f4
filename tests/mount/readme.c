/* The README's session, as it stands there. */
#include "tests/mount/mounted.h"

TestSuite(readme, .init = scratch_enter, .fini = scratch_leave);

Test(readme, its_session_runs)
{
    sh("sed -n '/^mkbtreefs /,/^```/{/^```/q;p}' \"$BTREEFS_SOURCE/README.md\" >session");
    EQUAL(sh_number("wc -l <session"), 5);
    PRINTS("hello", "bash -e session | tail -n 1");
    PRINTS("hello", "btreefsctl cat --snapshot first data.img greeting");
}
