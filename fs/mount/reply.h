/* How a callback ends. Once it has replied, the request is gone and the inode may be. */
#pragma once

#include "attr/attr.h"
#include "mount/daemon.h"

/* Nothing but the kernel changes a mounted volume, so what it caches stays right. */
#define CACHE_SECONDS 1e9

/* Commits a change that succeeded, under the sync and dirsync options: for all but writes, the
 * kernel leaves those to the daemon. Returns `err`, or the commit's error. */
int reply_after_change(fuse_req_t request, int err);

/* Logs a failure that no caller will see the cause of, and leaves out repeats. Returns the error
 * for the caller. */
int reply_log(const struct daemon *daemon, fuse_ino_t id, int err);

/* Replies with `err`, which may be 0, after logging it as above. */
void reply_status(fuse_req_t request, fuse_ino_t id, int err);

/* Has the kernel forget an inode's attributes and ACLs. It waits for nothing to do that, so this is
 * safe within a request. */
void reply_expire_attrs(fuse_req_t request, fuse_ino_t id);

/* What the kernel is told of an inode, and for how long it may believe that. */
void reply_describe(const struct daemon *daemon, const struct attr *attr,
                    struct fuse_entry_param *entry);

/* These reply with `err` if there is one. */
void reply_attr(fuse_req_t request, fuse_ino_t id, int err, const struct attr *attr);

/* The kernel then holds the inode. `file` is for create, and otherwise NULL. */
void reply_entry(fuse_req_t request, fuse_ino_t dir, int err, const struct attr *attr,
                 const struct fuse_file_info *file);
