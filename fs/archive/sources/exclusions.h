/* What an import leaves out. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/stat.h>

/* A zeroed one excludes nothing. */
struct exclusions {
    struct stat files[2];
    size_t count;
};

/* Leaves out the file that `fd` has open, such as the image. At most two calls. */
int exclusions_add_file(struct exclusions *exclusions, int fd);

bool exclusions_have_file(const struct exclusions *exclusions, const struct stat *file);
