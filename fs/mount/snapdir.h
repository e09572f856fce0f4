/*
 * .btreefs/snapshots in the mount's root. The two directories are not stored and never listed; a
 * real entry named .btreefs, which only an import can make, takes their place.
 */
#pragma once

#include "names/namespace.h"

/* No snapshot has this id. */
#define SNAPDIR_TOP inode_id_in(UINT32_MAX, 2)
#define SNAPDIR_LIST inode_id_in(UINT32_MAX, 3)

static inline bool snapdir_owns(inode_id id)
{
    return inode_id_snapshot(id) == UINT32_MAX;
}

/* The kernel may not cache these names, since a snapshot can go without its knowing. */
static inline bool snapdir_is_snapshot_root(inode_id id)
{
    return inode_id_snapshot(id) && (uint32_t)id == ROOT_INODE;
}

/* As the volume's functions of the same names, with these directories added. */
int snapdir_lookup(struct volume *volume, inode_id dir, const char *name, struct attr *attr);
int snapdir_getattr(struct volume *volume, inode_id id, struct attr *attr);
int snapdir_parent(struct volume *volume, inode_id dir, inode_id *parent);
int snapdir_list(struct volume *volume, inode_id dir, uint64_t after, bool with_attrs,
                 int (*each)(void *context, const struct listed *entry), void *context);

/* Whether the name leads to SNAPDIR_TOP, which like a mount point cannot be moved or replaced. */
bool snapdir_is_top(struct volume *volume, inode_id dir, const char *name);
