/* Turns a step into a call on a real volume. */
#pragma once

#include "tests/support/model.h"

/* Not for reads, releases, rollbacks and reopening, which need the model or the device as well.
 * A creation sets `step->inode`. */
int step_perform(struct volume *volume, struct step *step);
