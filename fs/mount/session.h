/* Attaching the daemon to the kernel. */
#pragma once

#include "mount/daemon.h"

/* Mounts, and sets daemon->session. Reports a failure. */
int session_mount(struct daemon *daemon);

/* Takes in what programs have stored through mappings, while other threads serve requests. Returns
 * false if it cannot reach the mount, as after a lazy unmount. */
bool session_flush_kernel(const struct daemon *daemon);

/* Unmounts, if that has not happened yet. */
void session_close(struct daemon *daemon);
