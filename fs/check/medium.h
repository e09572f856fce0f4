/*
 * A device for checking, laid over one that may be failing.
 *
 * A repair gives up whatever it cannot read, so a read error that passes must not count as damage.
 * This device tries a failed read again. Before each flush, and so before any commit, it also goes
 * back to every range that never could be read; if one now can, the flush fails with ERR_FLAKY.
 */
#pragma once

#include "format/layout.h"
#include "store/device.h"

#define ERR_FLAKY (-EAGAIN)

/* Takes over `inner`, also when it fails. The result is for one thread. */
int medium_guard(struct device *inner, struct device **guarded);

/* These two let an image be opened that has lost an end, without writing to it yet. */

/* Makes it seem `length` bytes long, with zeros for what it lacks. Only reserving makes it grow. */
void medium_pad(struct device *guarded, uint64_t length);

/* Shows `super` at the `offset` of one of the copies, until that is written. */
void medium_stand_in(struct device *guarded, uint64_t offset, const struct disk_super *super);
