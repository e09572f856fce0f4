/* Whether two names are one image: one file, or special files of one block device. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

static inline bool same_file_status(const struct stat *one, const struct stat *other)
{
    if (S_ISBLK(one->st_mode))
        return S_ISBLK(other->st_mode) && other->st_rdev == one->st_rdev;
    return other->st_dev == one->st_dev && other->st_ino == one->st_ino;
}

static inline bool is_same_file(const char *path, const struct stat *file)
{
    struct stat other;
    return stat(path, &other) == 0 && same_file_status(file, &other);
}
