/*
 * For tests that run the programs. Each test works in a scratch directory of its own, with the
 * programs just built first on PATH and the source tree in $BTREEFS_SOURCE. Its commands can call
 * what tests/support/functions.sh defines.
 */
#pragma once

#include "base/util.h"
#include "tests/support/skip.h"

#include <criterion/criterion.h>
#include <string.h>

void scratch_enter(void);

/* Unmounts whatever is mounted below the scratch directory, and removes it. */
void scratch_leave(void);

#define SCRATCH_SUITE(name) TestSuite(name, .init = scratch_enter, .fini = scratch_leave)

/* Runs the statement that follows for each of the strings. */
#define foreach(item, ...)                                                                         \
    for (const char *const *item##_at = (const char *const[]){__VA_ARGS__, NULL}, *item;           \
         (item = *item##_at) != NULL; item##_at++)

struct outcome {
    int status;                 /* the exit code; 124 after the time limit */
    char out[65536], err[8192]; /* cut short if need be, and without a final newline */
};

/* Runs bash with `set -e -o pipefail` and a time limit. The result lasts until the next. */
PRINTF_LIKE(1, 2) const struct outcome *sh_try(const char *format, ...);

/* The same, but the test fails unless the command succeeds. Returns its standard output. */
PRINTF_LIKE(1, 2) const char *sh(const char *format, ...);

/* The command must succeed and print exactly `expected`. */
#define sh_prints(expected, ...)                                                                   \
    do {                                                                                           \
        const char *printed = sh(__VA_ARGS__);                                                     \
        cr_assert(strcmp(printed, expected) == 0, "printed:\n%s\nexpected:\n%s", printed,          \
                  expected);                                                                       \
    } while (0)

/* The command's output as a number. */
PRINTF_LIKE(1, 2) long long sh_number(const char *format, ...);

/* The command must exit with `status`, and print one line on stderr that contains `cause`. */
PRINTF_LIKE(3, 4) void sh_refused(int status, const char *cause, const char *format, ...);
