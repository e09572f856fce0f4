/* What an import leaves out. */
#pragma once

#include "base/array.h"

#include <stdbool.h>
#include <sys/stat.h>

struct exclusions_pattern {
    char *text;
    bool is_anchored, wants_directory;
};

/* A zeroed one excludes nothing. */
struct exclusions {
    struct stat files[2];
    size_t count;
    ARRAY(struct exclusions_pattern) patterns;
};

/* Leaves out the file that `fd` has open, such as the image. At most two calls. */
int exclusions_add_file(struct exclusions *exclusions, int fd);

bool exclusions_have_file(const struct exclusions *exclusions, const struct stat *file);

/*
 * Adds a shell pattern, in which '*' also matches '/', as for tar. It has to match a path from the
 * start of any of its names; from the top if it starts with "/" or "./". With a final '/' it
 * matches only directories. Returns -EINVAL if it names nothing below the top.
 */
int exclusions_add_pattern(struct exclusions *exclusions, const char *text);

/* True if a pattern matches an entry's path. Its parents are not tried. */
bool exclusions_match(const struct exclusions *exclusions, const char *path, bool is_directory);

void exclusions_free(struct exclusions *exclusions);
