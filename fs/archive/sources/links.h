/* Remembers the path under which each file with several names was first met. */
#pragma once

#include <sys/stat.h>

/* A zeroed struct links is empty. */
struct links {
    void *root;
};

/* NULL if the file is new, or cannot have other names. */
const char *links_find(const struct links *links, const struct stat *file);

/* Replaces any earlier path. Ignores a file that cannot have other names. */
int links_remember(struct links *links, const struct stat *file, const char *path);

void links_free(struct links *links);
