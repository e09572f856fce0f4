/* The mistakes that can be named before the image is opened. */
#pragma once

#include "mount/options.h"

/* Checks both paths and /dev/fuse, and makes the paths absolute. Reports a failure. */
int preflight_check(struct options *options);
