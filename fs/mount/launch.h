/* How the command that starts a mount learns that it is ready. */
#pragma once

#include "mount/options.h"

/* Unless the daemon is to stay in the foreground, this forks and returns in the child. The parent
 * exits after launch_announce, or with a failure if the child ends first. */
void launch_begin(struct options *options);

/* Call once requests are being served. A daemon in the background reports to syslog from here on.
 */
void launch_announce(const struct options *options);
