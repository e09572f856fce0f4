/*
 * Where stores through a mapping make the kernel's pages differ from the volume.
 *
 * The kernel does not write such pages back before it asks for SEEK_DATA or SEEK_HOLE, and a
 * copying tool that was told of a hole there would lose the data. So before a hole is reported, the
 * kernel is made to write them back. That waits for other requests, and so happens in a thread that
 * serves none.
 */
#pragma once

#include "mount/daemon.h"

int pagecache_start(void);

/* Call while requests are still being served. */
void pagecache_stop(void);

/* Adds the lseek callback. */
void pagecache_install(struct fuse_lowlevel_ops *ops);

/* Soon has the kernel drop its pages of `id`, which hold stores that were refused. */
void pagecache_discard(const struct daemon *daemon, inode_id id);
