/*
 * Changes to a volume by path, with the rules of cp, rm, mkdir and mv.
 *
 * Paths start at the root, and symlinks on the way are followed within the volume. What is created
 * belongs to the owner of its directory, so that an image stays its user's whoever adds to it.
 *
 * A failure stops the job with a message that names the path, and can leave a part done. For all or
 * nothing, use a STORE_BATCH volume and abandon it.
 */
#pragma once

#include "archive/job.h"
#include "volume/volume.h"

enum {
    EDIT_PARENTS = 1 << 0,   /* put, mkdir: create missing parents; a directory may exist already */
    EDIT_RECURSIVE = 1 << 1, /* remove: a directory too, with all that it holds */
    EDIT_IF_EXISTS = 1 << 2, /* remove: a missing path is no error */
    EDIT_CHECK_ONLY = 1 << 3, /* remove: only see whether the path is one that could be removed */
};

struct edit {
    struct volume *volume;
    struct job *job;
    unsigned flags;
    mode_t umask; /* for new files and directories, where no default ACL takes its place */
};

/* As a mode: 0777 less the umask. */
#define EDIT_DEFAULT_MODE ((mode_t)-1)

int edit_mkdir(const struct edit *edit, const char *path, mode_t mode);

/* Removes a symlink itself, not its target. */
int edit_remove(const struct edit *edit, const char *path);

/* As rename(2), except that two names of one file are refused. */
int edit_move(const struct edit *edit, const char *from, const char *to);

/*
 * Makes what `fd` has left to read, holes included, the contents of `path`. A new file gets the
 * permissions of the source; an existing one keeps its own, its owner and its other names.
 * Messages call the source `name`.
 */
int edit_put(const struct edit *edit, int fd, const char *name, const char *path);

/* True if `path` leads to a directory. */
bool edit_is_directory(const struct edit *edit, const char *path);
