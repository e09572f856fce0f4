/*
 * What the daemon and the kernel agree on, in INIT.
 *
 * The daemon writes this one reply itself. libfuse cannot ask for HANDLE_KILLPRIV_V2 or
 * PARALLEL_DIROPS before 3.17, nor for large requests in 3.3, and no version lets the congestion
 * threshold exceed max_background. Its own reply follows, and finds no request left to answer.
 */
#pragma once

#include "mount/daemon.h"

/* The init callback; `daemon` is the session's. It sets daemon->kernel_flags. */
void handshake_answer(void *daemon, struct fuse_conn_info *unused);
