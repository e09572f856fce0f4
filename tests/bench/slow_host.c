/*
 * A slow host, for LD_PRELOAD into the daemon. Its environment says what is slow:
 *
 *   SLOW_HOST_FLUSHED=FILE  A flush takes half a second more. After each, the number of the last
 *                           commit that it covered is stored in FILE, as a uint64_t.
 *   SLOW_HOST_MARK=TEXT     A read of data that begins with TEXT takes a second more. Such data is
 *                           never in the host's cache, so a read with RWF_NOWAIT gets EAGAIN.
 */
#undef _FORTIFY_SOURCE /* It defines pread64 too. */

#include "sequence.h"

#include <dlfcn.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    FLUSH_MICROSECONDS = 500000,
    READ_MICROSECONDS = 1000000,
};

static __typeof__(fdatasync) *real_fdatasync;
static __typeof__(pread64) *real_pread64;
static __typeof__(preadv64v2) *real_preadv64v2;
static const char *mark;
static int flushed = -1;

__attribute__((constructor)) static void start(void)
{
    const char *path = getenv("SLOW_HOST_FLUSHED");
    if (path && (flushed = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0644)) < 0)
        err(1, "%s", path);
    mark = getenv("SLOW_HOST_MARK");
    real_fdatasync = dlsym(RTLD_NEXT, "fdatasync");
    real_pread64 = dlsym(RTLD_NEXT, "pread64");
    real_preadv64v2 = dlsym(RTLD_NEXT, "preadv64v2");
}

int fdatasync(int fd)
{
    if (flushed < 0)
        return real_fdatasync(fd);
    uint64_t sequence = sequence_read(fd);
    usleep(FLUSH_MICROSECONDS);
    int result = real_fdatasync(fd);
    if (result == 0 && pwrite(flushed, &sequence, sizeof sequence, 0) != sizeof sequence)
        err(1, "SLOW_HOST_FLUSHED");
    return result;
}

static bool is_marked(const void *data, ssize_t length)
{
    return mark && length >= (ssize_t)strlen(mark) && memcmp(data, mark, strlen(mark)) == 0;
}

ssize_t pread64(int fd, void *buffer, size_t size, off64_t offset)
{
    ssize_t got = real_pread64(fd, buffer, size, offset);
    if (is_marked(buffer, got))
        usleep(READ_MICROSECONDS);
    return got;
}

ssize_t preadv64v2(int fd, const struct iovec *parts, int count, off64_t offset, int flags)
{
    ssize_t got = real_preadv64v2(fd, parts, count, offset, flags);
    if (got <= 0 || !is_marked(parts->iov_base, count == 1 ? got : (ssize_t)parts->iov_len))
        return got;
    if (flags & RWF_NOWAIT) {
        errno = EAGAIN;
        return -1;
    }
    usleep(READ_MICROSECONDS);
    return got;
}
