/*
 * Clearing setuid and setgid when a file changes.
 *
 * If the kernel does that, it asks for security.capability before every write. With the INIT flag
 * HANDLE_KILLPRIV_V2 it does not, and marks the requests for which the daemon must clear the bits.
 * libfuse hides those marks, and before 3.17 cannot send the flag, so this module goes beneath it.
 */
#pragma once

#include "mount/daemon.h"

/* Call between mounting and the first request. */
void privileges_prepare(struct fuse_session *session);

/* Call from the init callback. */
void privileges_negotiate(struct fuse_conn_info *connection);

/* Whether the WRITE or SETATTR that this thread is serving asks for the bits to be cleared. */
bool privileges_must_drop(void);

/* The bits that `node` loses when the caller changes it. */
mode_t privileges_to_drop(fuse_req_t request, inode_id node);

/* S_ISGID if the caller's setting an ACL on `node` clears it, or else 0. */
mode_t privileges_to_drop_for_acl(fuse_req_t request, inode_id node);
