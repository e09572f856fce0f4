/* From paths to inodes and back. */
#pragma once

#include "attr/attr.h"
#include "base/array.h"

/* A growing, terminated string. */
typedef ARRAY(char) path_buffer;

/* Cuts `path` to `length` bytes, then appends '/' and `name`. */
int path_append(path_buffer *path, size_t length, const char *name, size_t name_length);

/*
 * Resolves `path` in the tree whose root is `root`, with or without a leading '/'. Symlinks on the
 * way are followed, and the last one if `follow`; neither they nor ".." can leave that tree.
 */
int path_resolve(struct volume *volume, inode_id root, const char *path, bool follow,
                 struct attr *attr);

/* Builds "/a/b" from the inodes' back references, or "/" for the root. Returns -EMLINK for a file
 * with several names and -ENOENT for an orphan. */
int path_of(struct volume *volume, inode_id id, path_buffer *path);
