/* The README's example, as it stands there. */
#include "tests/support/shell.h"

SCRATCH_SUITE(readme);

Test(readme, its_example_runs)
{
    sh("skip_unless_fuse");
    sh("blocks_of README.md btreefs sh | sed -n '/^mkbtreefs /,$p' >example");
    sh_prints("hello", "bash -e example | tail -n 1");
    sh_prints("hello", "btreefsctl cat --snapshot first data.img greeting");
}
