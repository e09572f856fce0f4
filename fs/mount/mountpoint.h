/* The directory that the daemon has mounted on, which need not lead to its mount for ever. */
#pragma once

#include "mount/daemon.h"

/* Call straight after mounting. Sets daemon->device. */
void mountpoint_record(struct daemon *daemon);

/* After a lazy unmount the mount point can belong to another filesystem. */
bool mountpoint_is_displaced(const struct daemon *daemon);

/* Calls `act` on the mount's root, as any program could, and returns its result; or false if no
 * path leads there. Not for a thread that serves requests. */
bool mountpoint_visit(const struct daemon *daemon, bool (*act)(int root));

/* Until the kernel has asked for the root's attributes, it takes 0:0 for the owner, and lets nobody
 * write there if that has no mapping. Under noperm it would not ask by itself. */
void mountpoint_refresh_root(const struct daemon *daemon);

/*
 * For auto_unmount: starts a process that unmounts if the daemon dies. Call it before any thread
 * has started. libfuse's own waits for an open to fail, which the kernel serves from its cache, and
 * in older versions works only for mounts that root may enter.
 */
int mountpoint_watch(const struct daemon *daemon);

/* Ends that process, if there is one. */
void mountpoint_unwatch(void);
