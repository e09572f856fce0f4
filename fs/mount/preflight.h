/* The mistakes that can be named before the mount is used. */
#pragma once

#include "mount/daemon.h"

/* Checks both paths and /dev/fuse, makes the paths absolute, and loads the id maps. Reports a
 * failure. */
int preflight_check(struct daemon *daemon);

/* Says so, and names the way in, if the caller cannot write to the image's root directory, or
 * cannot read it on a read-only mount. */
void preflight_warn_of_root(const struct daemon *daemon);
