/* POSIX ACLs, stored as xattrs in Linux's format. These run within an operation; see acl(5). */
#pragma once

#include "inode/inode.h"

bool acl_is_name(const char *name);

/* Stores either ACL. An access ACL sets the mode, and is not stored if the mode says it all. */
int acl_set(struct volume *volume, struct inode *inode, const char *name, const void *value,
            size_t size);

/* Updates the access ACL, if there is one, after a change of mode. */
int acl_follow_mode(struct volume *volume, struct inode *inode);

/* Returns -EINVAL unless the inode's ACLs are as acl_set would have left them. */
int acl_verify(struct volume *volume, struct inode *inode);

/* Gives a new inode its directory's default ACL, or else applies the umask. */
int acl_inherit(struct volume *volume, struct inode *parent, struct inode *inode, mode_t umask);
