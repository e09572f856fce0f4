/* Copies bytes between files of one volume, as copy_file_range(2) does. */
#pragma once

#include "data/file.h"

/*
 * In format 2, pages that line up in both files are shared, and holes stay holes. It works in
 * steps, each an operation, and stops at the end of the source; `done` counts the bytes also after
 * an error. Returns -EINVAL for ranges of one file that overlap.
 */
int copy_range(struct volume *volume, const struct file_copy *copy, uint64_t *done);
