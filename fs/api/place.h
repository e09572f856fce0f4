/* From the library's paths and flags to inodes, and from inodes to its attributes. These set no
 * message. */
#pragma once

#include "api/handle.h"
#include "names/namespace.h"

/* Finds an inode, and pins it until place_unpin. Looks at BTREEFS_NOFOLLOW. */
int place_pin(btreefs *image, const char *path, unsigned flags, struct inode *inode);
void place_unpin(btreefs *image, uint32_t number);

/* The rest are for a change, under the handle's lock. */

/* Finds an inode. Looks at BTREEFS_NOFOLLOW. */
int place_find(btreefs *image, const char *path, unsigned flags, inode_id *id);

/* Finds an entry that need not exist. Looks at BTREEFS_NOFOLLOW and BTREEFS_PARENTS. */
int place_locate(btreefs *image, const char *path, unsigned flags, struct path_place *place);

/* Creates an inode there, for the owner of the directory. `id` may be NULL. */
int place_create(btreefs *image, const struct path_place *place, struct new_inode spec,
                 inode_id *id);

void place_describe(const struct attr *attr, struct btreefs_stat *stat);
