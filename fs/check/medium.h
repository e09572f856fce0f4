/*
 * A device for checking, laid over one that may be failing.
 *
 * A repair gives up whatever it cannot read, so a read error that passes must not count as damage.
 * This device tries a failed read again. Before each flush, and so before any commit, it also goes
 * back to every range that never could be read; if one now can, the flush fails with ERR_FLAKY.
 */
#pragma once

#include "store/device.h"

#define ERR_FLAKY (-EAGAIN)

/* Takes over `inner`, also when it fails. The result is for one thread. */
int medium_guard(struct device *inner, struct device **guarded);
