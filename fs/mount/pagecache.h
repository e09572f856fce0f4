/* Takes bytes that the volume has refused out of the kernel's pages, where reads would find them.
 */
#pragma once

#include "mount/daemon.h"

/* Replies to a buffered write with the error `err`. */
void pagecache_fail_write(fuse_req_t request, inode_id id, off_t offset, size_t size, int err);

/* Soon has the kernel drop that range of the file. */
void pagecache_discard(const struct daemon *daemon, inode_id id, off_t offset, size_t size);

/* Adds the callback that pagecache_fail_write needs. */
void pagecache_add_callback(struct fuse_lowlevel_ops *ops);
