/* From paths to nodes and back. */
#pragma once

#include "base/array.h"
#include "volume/attr.h"

/* A growing, terminated string. */
typedef ARRAY(char) path_buffer;

/* Cuts `path` to `length` bytes, then appends '/' and `name`. */
int path_append(path_buffer *path, size_t length, const char *name, size_t name_length);

/*
 * Resolves `path` in the tree whose root is `root`, with or without a leading '/'. Symlinks on the
 * way are followed, and the last one if `follow`; neither they nor ".." can leave that tree.
 */
int volume_resolve(struct volume *volume, node_id root, const char *path, bool follow,
                   struct node_attr *attr);

/* Builds "/a/b" from the inodes' back references, or "/" for the root. Returns -EMLINK for a file
 * with several names and -ENOENT for an orphan. */
int volume_path_of(struct volume *volume, node_id node, path_buffer *path);
