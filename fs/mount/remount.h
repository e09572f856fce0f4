/* btreefs -o remount, which mount(8) runs: changes the flags of a mount that another daemon serves.
 */
#pragma once

#include "mount/options.h"

/* Commits if the mount ends up read-only. Reports a failure. */
int remount_run(const struct options *options);
