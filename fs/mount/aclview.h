/*
 * A stored ACL as the kernel may see it.
 *
 * If it cannot parse a file's ACL, it keeps everyone but the owner from the file, and fails ls -l.
 * So entries are left out that name an id with no mapping, or lie past MAX_ACL_BYTES. The rest then
 * grant nobody more than the whole would.
 */
#pragma once

#include "mount/daemon.h"

#include <linux/posix_acl_xattr.h>

struct aclview {
    struct posix_acl_xattr_header header;
    struct posix_acl_xattr_entry entries[MAX_XATTR_VALUE / sizeof(struct posix_acl_xattr_entry)];
    size_t size; /* of the two above, as an attribute's value */
    bool partial;
};

/* `name` is that of either ACL. */
int aclview_load(const struct daemon *daemon, inode_id id, const char *name, struct aclview *acl);

/* Whether the daemon's own user has all the permissions `wanted` (R_OK and so on) to an inode, by
 * its mode and ACL. `shown` holds its attributes as the kernel sees them. */
bool aclview_grants(const struct daemon *daemon, const struct stat *shown, unsigned wanted);
