#include "tests/tools/suite.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

void suite_enter(void)
{
    scratch_enter();
    char functions[PATH_MAX];
    const char *source = getenv("BTREEFS_SOURCE");
    cr_assert(source, "run the tests through make, which sets BTREEFS_SOURCE");
    snprintf(functions, sizeof functions, "%s/tests/tools/functions.sh", source);
    setenv("BASH_ENV", functions, 1);
    unsetenv("SOURCE_DATE_EPOCH"); /* package builds set it */
}
