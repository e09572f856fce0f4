/* A place in a directory tree of the host, at any depth, held with few descriptors. */
#pragma once

#include "base/array.h"

#include <limits.h>
#include <sys/stat.h>

struct level {
    int fd; /* -1 while it is closed to save descriptors */
    dev_t device;
    ino_t inode;
};

struct descent {
    const char *top; /* the path of the first directory */
    ARRAY(struct level) levels;
};

/* Enters `fd`: the top directory or a child of the current one. Takes it over either way. */
int descent_push(struct descent *descent, int fd);

/* Goes back up, and hands the caller the directory that was current. Returns -ESTALE if that has
 * been moved elsewhere. */
int descent_pop(struct descent *descent, int *fd);

static inline int descent_fd(const struct descent *descent)
{
    return descent->levels.items[descent->levels.count - 1].fd;
}

/* For calls that have no *at form: a short way to `path`, which is in the current directory. */
int descent_reach(const struct descent *descent, const char *path, char reach[PATH_MAX]);

void descent_free(struct descent *descent);
