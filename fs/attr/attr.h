/* The attributes of an inode. */
#pragma once

#include "core/state.h"
#include "inode/id.h"

#include <sys/stat.h>

struct attr {
    struct stat stat; /* st_ino is the inode_id */
    uint32_t generation;
    bool has_xattrs;
};

int attr_get(struct volume *volume, inode_id id, struct attr *attr);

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
int attr_set(struct volume *volume, inode_id id, const struct attr_change *change,
             struct attr *attr);

/* Within a query or an operation. */

struct inode;

void attr_fill(const struct inode *inode, uint32_t snapshot, struct attr *attr);
