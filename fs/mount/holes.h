/*
 * SEEK_DATA and SEEK_HOLE.
 *
 * What a program stores through a mapping stays in the kernel for a while, and the kernel does not
 * write it back before it asks. A copying tool that was told of a hole there would lose the data.
 * So before a hole is reported, the kernel is made to give up its pages in that range. That waits
 * for other requests, and so happens in a thread that serves none.
 */
#pragma once

#include "mount/daemon.h"

int holes_start(void);

/* Call while requests are still being served. */
void holes_stop(void);

void holes_install(struct fuse_lowlevel_ops *ops);
