/* System calls on files, which fail the test unless they give what is expected. */
#pragma once

#include "tests/support/random.h"
#include "tests/support/shell.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Signed, as offsets are. */
#define KIBI 1024LL
#define MEBI (1024 * KIBI)

long long checked(long long result, const char *call, const char *file, int line);

/* The result of a system call, which must succeed. */
#define OK(call) checked((call), #call, __FILE__, __LINE__)

#define FAILS(code, call)                                                                          \
    do {                                                                                           \
        const int got_ = (call) < 0 ? errno : 0;                                                   \
        cr_assert(got_ == (code), "%s: '%s', not %s", #call, strerror(got_), #code);               \
    } while (0)

#define EQUAL(actual, expected)                                                                    \
    do {                                                                                           \
        const long long actual_ = (long long)(actual), expected_ = (long long)(expected);          \
        cr_assert(actual_ == expected_, "%s is %lld, not %lld", #actual, actual_, expected_);      \
    } while (0)

/* A formatted string that lasts for a few more calls. */
PRINTF_LIKE(1, 2) const char *text(const char *format, ...);

/* Opens a file for reading and writing, and creates it if need be. */
int open_file(const char *path);
void put_file(const char *path, const char *contents);

/* Does not follow a symlink. */
struct stat stat_of(const char *path);

/* Bytes that do not compress, and depend on nothing but the seed. */
void write_random(int fd, off_t offset, size_t size, uint64_t seed);
void assert_random(int fd, off_t offset, size_t size, uint64_t seed);
void assert_zeros(int fd, off_t offset, size_t size);

/* A shared, writable mapping of the file's start. */
char *map_file(int fd, size_t size);
