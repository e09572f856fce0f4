/* The directory that the daemon has mounted on, which need not lead to its mount for ever. */
#pragma once

#include "mount/daemon.h"

/* Call straight after mounting. Sets daemon->device. */
void mountpoint_record(struct daemon *daemon);

/* After a lazy unmount the mount point can belong to another filesystem. */
bool mountpoint_is_displaced(const struct daemon *daemon);

/*
 * For auto_unmount: starts a process that unmounts if the daemon dies. Call it before any thread
 * has started. libfuse's own waits for an open to fail, which the kernel serves from its cache, and
 * before 3.17 works only for mounts that root may enter.
 */
int mountpoint_watch(const struct daemon *daemon);

/* Ends that process, if there is one. */
void mountpoint_unwatch(void);
