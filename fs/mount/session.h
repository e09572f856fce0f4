/* Attaching the daemon to the kernel. */
#pragma once

#include "mount/daemon.h"

/* Mounts, and sets daemon->session. Reports a failure. */
int session_mount(struct daemon *daemon);

/* Unmounts, if that has not happened yet. A mount that another program made is only cut off. */
void session_close(struct daemon *daemon);
