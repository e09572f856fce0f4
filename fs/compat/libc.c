#include "compat/libc.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>

/* Not /proc/self: a thread may have a table of its own. */
static bool close_listed(int first)
{
    int listing = open("/proc/thread-self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (listing < 0)
        return false;
    _Alignas(struct dirent64) char buffer[1024];
    ssize_t length;
    while ((length = getdents64(listing, buffer, sizeof buffer)) > 0) {
        const struct dirent64 *dirent;
        for (ssize_t at = 0; at < length; at += dirent->d_reclen) {
            dirent = (const struct dirent64 *)(buffer + at);
            long fd = strtol(dirent->d_name, NULL, 10);
            if (dirent->d_name[0] != '.' && fd >= first && fd != listing)
                close((int)fd);
        }
    }
    close(listing);
    return length == 0;
}

void libc_closefrom(int first)
{
    if (syscall(SYS_close_range, first, ~0U, 0) == 0 || close_listed(first))
        return;
    for (long fd = first, limit = sysconf(_SC_OPEN_MAX); fd < limit; fd++)
        close((int)fd);
}
