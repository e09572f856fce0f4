/* For the tests of the command-line programs. Their commands can call what functions.sh defines. */
#pragma once

#include "tests/support/shell.h"

void suite_enter(void);

#define TOOLS_SUITE(name) TestSuite(name, .init = suite_enter, .fini = scratch_leave)

/* Runs the statement that follows for each of the strings. */
#define foreach(item, ...)                                                                         \
    for (const char *const *item##_at = (const char *const[]){__VA_ARGS__, NULL}, *item;           \
         (item = *item##_at) != NULL; item##_at++)
