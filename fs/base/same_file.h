/* Whether two names are one image. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

/* True if `path` leads to this file, or to the same block device. */
static inline bool is_same_file(const char *path, const struct stat *file)
{
    struct stat other;
    if (stat(path, &other) != 0)
        return false;
    if (S_ISBLK(file->st_mode))
        return S_ISBLK(other.st_mode) && other.st_rdev == file->st_rdev;
    return other.st_dev == file->st_dev && other.st_ino == file->st_ino;
}
