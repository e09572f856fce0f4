/*
 * Leaving a test out. Each one is listed with its reason when its suite ends, or when `make test`
 * does. Commands have the same in functions.sh.
 */
#pragma once

#include <stdbool.h>

/* Ends the test as skipped, after its suite's .fini. The reason reads like "needs root". */
void skip_test(const char *reason);

/* Root in a user namespace does not count: it has no other users, and can make no devices. */
bool skip_is_root(void);
void skip_unless_root(void);
