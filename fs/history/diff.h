/* Compares two trees of a volume. The work follows what changed, not what the trees hold. */
#pragma once

#include "core/state.h"
#include "inode/id.h"

enum change {
    CHANGE_ADDED,
    CHANGE_REMOVED,
    CHANGE_MODIFIED, /* contents, type, mode, owner or xattrs; for other than a directory, mtime too
                      */
};

/* Calls `each` for the paths that differ, in byte order. `from` and `to` are snapshot ids, or 0 for
 * the live tree. What was renamed is removed under one path and added under another. */
int diff_trees(struct volume *volume, uint32_t from, uint32_t to,
               int (*each)(void *context, enum change change, const char *path), void *context);
