#include "archive/descent.h"

#include "archive/entry.h"
#include "base/util.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

/* Deeper directories are closed on the way down, and found again through "..". */
#define LEVELS_KEPT_OPEN 32U

int descent_push(struct descent *descent, int fd)
{
    struct stat status;
    int err = fstat(fd, &status) == 0 ? 0 : last_error();
    if (!err)
        err = ARRAY_PUSH(&descent->levels, (struct level){fd, status.st_dev, status.st_ino});
    if (err) {
        close(fd);
        return err;
    }
    /* The parent stays open, for the current directory may be one that cannot be searched. */
    if (descent->levels.count > LEVELS_KEPT_OPEN + 2) {
        struct level *grandparent = &descent->levels.items[descent->levels.count - 3];
        if (grandparent->fd >= 0)
            close(grandparent->fd);
        grandparent->fd = -1;
    }
    return 0;
}

static int reopen(struct level *parent, int child)
{
    struct stat status;
    parent->fd = openat(child, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (parent->fd < 0 || fstat(parent->fd, &status) != 0)
        return last_error();
    return status.st_dev == parent->device && status.st_ino == parent->inode ? 0 : -ESTALE;
}

int descent_pop(struct descent *descent, int *fd)
{
    struct level *current = &descent->levels.items[descent->levels.count - 1];
    if (descent->levels.count > 1 && current[-1].fd < 0)
        TRY(reopen(current - 1, current->fd));
    *fd = current->fd;
    descent->levels.count--;
    return 0;
}

int descent_reach(const struct descent *descent, const char *path, char reach[PATH_MAX])
{
    int length = access("/proc/self/fd", F_OK) == 0
                     ? snprintf(reach, PATH_MAX, "/proc/self/fd/%d/%s", descent_fd(descent),
                                entry_name(path))
                     : snprintf(reach, PATH_MAX, "%s/%s", descent->top, path);
    return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

void descent_free(struct descent *descent)
{
    for (size_t i = 0; i < descent->levels.count; i++)
        if (descent->levels.items[i].fd >= 0)
            close(descent->levels.items[i].fd);
    ARRAY_FREE(&descent->levels);
}
