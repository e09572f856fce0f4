/* For the tests of the command-line programs. Their commands can call what functions.sh defines. */
#pragma once

#include "tests/support/shell.h"

void suite_enter(void);

#define TOOLS_SUITE(name) TestSuite(name, .init = suite_enter, .fini = scratch_leave)

/* The command must succeed and print exactly `expected`. */
#define sh_prints(expected, ...)                                                                   \
    do {                                                                                           \
        const char *printed = sh(__VA_ARGS__);                                                     \
        cr_assert(strcmp(printed, expected) == 0, "printed:\n%s\nexpected:\n%s", printed,          \
                  expected);                                                                       \
    } while (0)

/* Runs the statement that follows for each of the strings. */
#define foreach(item, ...)                                                                         \
    for (const char *const *item##_at = (const char *const[]){__VA_ARGS__, NULL}, *item;           \
         (item = *item##_at) != NULL; item##_at++)
