/* From paths to inodes and back. */
#pragma once

#include "attr/attr.h"
#include "base/array.h"
#include "inode/inode.h"

/* A growing, terminated string. */
typedef ARRAY(char) path_buffer;

/* Cuts `path` to `length` bytes, then appends '/' and `name`. */
int path_append(path_buffer *path, size_t length, const char *name, size_t name_length);

/* Where a path leads: a directory entry, whether or not it exists. */
struct path_place {
    struct inode parent, inode; /* the second if it exists */
    char name[MAX_NAME + 1];
    bool exists;
    bool is_entry;        /* false for the root, and for a path that ends in "." or ".." */
    bool wants_directory; /* the path ends in a '/' */
};

/*
 * These resolve `path` in the tree whose root is `root`, with or without a leading '/'. Symlinks on
 * the way are followed, and the last one if `follow`; neither they nor ".." can leave that tree.
 */

/* Within a query. Fails if the parent is missing. */
int path_locate(struct volume *volume, inode_id root, const char *path, bool follow,
                struct path_place *place);

/* Within a query. The place must exist, and a final '/' asks for a directory, also behind a
 * symlink. */
int path_find(struct volume *volume, inode_id root, const char *path, bool follow,
              struct path_place *place);

/* path_find in a query of its own. */
int path_resolve(struct volume *volume, inode_id root, const char *path, bool follow,
                 struct attr *attr);

/* Builds "/a/b" from the inodes' back references, or "/" for the root. Returns -EMLINK for a file
 * with several names and -ENOENT for an orphan. */
int path_of(struct volume *volume, inode_id id, path_buffer *path);
