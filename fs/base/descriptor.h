/* In a process that has closed a standard descriptor, the next file gets its number, and with it
 * all that is printed. */
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* Takes over the result of open(2), and returns it under a safe number; or -1, with errno set. */
static inline int descriptor_lift(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    const int lifted = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1), cause = errno;
    close(fd);
    errno = cause;
    return lifted;
}
