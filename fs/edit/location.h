/* The directory entry that a path names, whether or not it exists. */
#pragma once

#include "attr/attr.h"
#include "edit/edit.h"

struct location {
    const char *path;
    struct attr parent;
    char name[MAX_NAME + 1];
    bool is_entry;        /* false for the root, and for a path that ends in "." or ".." */
    bool wants_directory; /* the path ends in a '/' */
    bool exists;
    struct attr attr; /* if it exists; a symlink's own */
};

/* Fails if the parent is missing. Does not stop the job. */
int location_find(const struct edit *edit, const char *path, struct location *location);

/* Creates a file or directory there, and sets `attr`. Does not stop the job. */
int location_create(const struct edit *edit, struct location *location, mode_t mode);

/* Creates the missing directories above `path`. Does not stop the job. */
int location_make_parents(const struct edit *edit, const char *path);

/* Unless `err` is 0, stops the job with words for it. Returns `err`. */
int location_fail(const struct edit *edit, const char *path, int err);
