/*
 * Clearing setuid and setgid when a file changes.
 *
 * If the kernel does that, it asks for security.capability before every write. With the INIT flag
 * HANDLE_KILLPRIV_V2 it does not, and marks the requests for which the daemon must clear the bits.
 * libfuse hides those marks, so this module reads them from the request itself.
 */
#pragma once

#include "mount/daemon.h"

/* Call these before the change. */
int privileges_drop_for_write(fuse_req_t request, inode_id id, bool direct);
int privileges_drop_for_fallocate(fuse_req_t request, inode_id id);

/* The bits that the request being served takes from `id`. */
mode_t privileges_lost_by_setattr(fuse_req_t request, inode_id id);
mode_t privileges_lost_by_acl(fuse_req_t request, inode_id id);
