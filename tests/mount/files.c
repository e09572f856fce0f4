#include "tests/mount/files.h"

#include <stdarg.h>
#include <sys/mman.h>

long long checked(long long result, const char *call, const char *file, int line)
{
    /* Criterion reports every assertion to its runner, which is slow in a long loop. */
    if (result < 0)
        cr_assert_fail("%s:%d: %s: %s", file, line, call, strerror(errno));
    return result;
}

const char *text(const char *format, ...)
{
    static char ring[8][8192];
    static unsigned next;
    char *result = ring[next++ % COUNT_OF(ring)];
    va_list args;
    va_start(args, format);
    vsnprintf(result, sizeof ring[0], format, args);
    va_end(args);
    return result;
}

int open_file(const char *path)
{
    return OK(open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0644));
}

void put_file(const char *path, const char *contents)
{
    int fd = OK(creat(path, 0644));
    EQUAL(write(fd, contents, strlen(contents)), strlen(contents));
    OK(close(fd));
}

struct stat stat_of(const char *path)
{
    struct stat status;
    OK(lstat(path, &status));
    return status;
}

void write_random(int fd, off_t offset, size_t size, uint64_t seed)
{
    char *bytes = malloc(size);
    random_fill(seed, 1, bytes, size);
    ssize_t written = OK(pwrite(fd, bytes, size, offset));
    free(bytes);
    EQUAL(written, size);
}

/* Frees `expected`. */
static void assert_bytes(int fd, off_t offset, size_t size, char *expected)
{
    char *found = malloc(size);
    bool same = pread(fd, found, size, offset) == (ssize_t)size && !memcmp(found, expected, size);
    free(found);
    free(expected);
    cr_assert(same, "the %zu bytes at %jd are wrong", size, (intmax_t)offset);
}

void assert_random(int fd, off_t offset, size_t size, uint64_t seed)
{
    char *expected = malloc(size);
    random_fill(seed, 1, expected, size);
    assert_bytes(fd, offset, size, expected);
}

void assert_zeros(int fd, off_t offset, size_t size)
{
    assert_bytes(fd, offset, size, calloc(1, size));
}

char *map_file(int fd, size_t size)
{
    char *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    cr_assert(map != MAP_FAILED, "mmap: %s", strerror(errno));
    return map;
}
