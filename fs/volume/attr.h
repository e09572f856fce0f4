/* The attributes of an inode. */
#pragma once

#include "volume/volume.h"

struct node_attr {
    struct stat stat; /* st_ino is the node_id */
    uint32_t generation;
    bool has_xattrs;
};

int volume_getattr(struct volume *volume, node_id node, struct node_attr *attr);

enum {
    SET_MODE = 1 << 0, /* the permission bits; an access ACL follows them */
    SET_UID = 1 << 1,
    SET_GID = 1 << 2,
    SET_SIZE = 1 << 3,
    SET_ATIME = 1 << 4,
    SET_MTIME = 1 << 5,
};

struct attr_change {
    unsigned set;
    mode_t mode;
    mode_t clear_mode; /* bits to take away, whatever `set` says */
    uid_t uid;
    gid_t gid;
    uint64_t size;
    struct timespec atime, mtime; /* tv_nsec may be UTIME_NOW */
};

/* Always sets the change time. `attr` may be NULL. */
int volume_setattr(struct volume *volume, node_id node, const struct attr_change *change,
                   struct node_attr *attr);

/* For the rest of this layer. */

struct inode;

void attr_fill(const struct inode *inode, uint32_t snapshot, struct node_attr *attr);

/* True while the modification time that a program chose may still meet pages dirtied before. */
bool attr_mtime_is_pinned(struct volume *volume, uint32_t inode);
void attr_unpin_mtime(struct volume *volume, uint32_t inode);
