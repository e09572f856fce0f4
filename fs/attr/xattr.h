/* Extended attributes, in any namespace. POSIX ACLs are kept in step with the mode. */
#pragma once

#include "core/state.h"
#include "format/node.h"
#include "inode/id.h"

#define XATTR_ACCESS_ACL "system.posix_acl_access"
#define XATTR_DEFAULT_ACL "system.posix_acl_default"

/* The kernel reads no more of an ACL from a mount. Setting a larger one gives -E2BIG. */
#define MAX_ACL_BYTES 4096U

/* As in getxattr(2): `capacity` 0 asks for the size only. Returns -ENODATA or -ERANGE. */
int xattr_get(struct volume *volume, inode_id id, const char *name, void *value, size_t capacity,
              size_t *size);

/* The names, each ended by a NUL; sizes as above. Names under "trusted." only if `trusted`. */
int xattr_list_names(struct volume *volume, inode_id id, bool trusted, char *names, size_t capacity,
                     size_t *size);

struct xattr_change {
    const char *name;
    const void *value;
    size_t size;
    int flags;         /* 0, XATTR_CREATE or XATTR_REPLACE */
    mode_t clear_mode; /* mode bits to take away with it */
};

int xattr_set(struct volume *volume, inode_id id, const struct xattr_change *change);

int xattr_remove(struct volume *volume, inode_id id, const char *name);

/* The same within an operation, and blind to what a name means. */

struct inode;

int xattr_load(struct volume *volume, struct inode *inode, const char *name, void *value,
               size_t capacity, size_t *size);
int xattr_put(struct volume *volume, struct inode *inode, const char *name, const void *value,
              size_t size);
int xattr_drop(struct volume *volume, struct inode *inode, const char *name);
int xattr_drop_entry(struct volume *volume, struct inode *inode, struct node_entry entry);

/* Loads the extent of an entry whose value is stored outside it; returns false for other entries.
 */
bool xattr_extent(const struct node_entry *entry, struct disk_extent *extent);
