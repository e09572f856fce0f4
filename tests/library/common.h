/* What the library's tests share. They know the library by its public header alone. */
#pragma once

#include "api/btreefs.h"
#include "tests/support/shell.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define MEGABYTE ((size_t)1 << 20)

/* The handle that the functions below work on. */
extern btreefs *image;

/* Each test starts with an empty image "img", open for writing. */
void library_enter(void);
void library_leave(void);
#define LIBRARY_SUITE(name) TestSuite(name, .init = library_enter, .fini = library_leave)

void expect_result(int expected, int result, const char *call, const char *file, int line);
#define GIVES(expected, call) expect_result(expected, call, #call, __FILE__, __LINE__)
#define WORKS(call) GIVES(0, call)

#define MESSAGE_HAS(text)                                                                          \
    cr_assert(strstr(btreefs_message(), text), "the message is: %s", btreefs_message())

/* Closes the image, which commits, and opens it again. */
void reopen(enum btreefs_mode mode);

/* Abandons the image, and puts a new one in its place. */
void start_over(const struct btreefs_options *options);

/* Closes the image, which must then check clean. */
void close_and_check(void);

/* Writes a file, and its parents. */
void put(const char *path, const char *text);

/* The results of these last until the next call of the same function. */
const char *contents(const char *path);
const char *names_in(const char *path); /* sorted, with spaces between */
PRINTF_LIKE(1, 2) const char *format(const char *pattern, ...);
const uint8_t *noise(uint64_t seed, size_t size); /* does not compress; up to 8 MiB */

struct btreefs_stat stat_of(const char *path); /* a symlink's own */

/* All names, attributes and contents, as text from malloc. */
char *describe_image(void);

/* Compares the image with an earlier description, and frees that. */
void assert_unchanged(char *before);
