/*
 * A device for checking, laid over one that may be failing. It tries a failed read again.
 * For a repair, it has a witness confirm before each flush, and so before any commit.
 */
#pragma once

#include "check/witness.h"

/* Takes over `inner`, also when it fails. The result is for one thread. */
int medium_guard(struct device *inner, bool for_repair, struct device **guarded);

/* Makes its flushes ask the same of `base`, which is guarded too, and is only read. */
void medium_depend_on(struct device *guarded, struct device *base);

/* These two let an image be opened that has lost an end, without writing to it yet. */

/* Makes it seem `length` bytes long, with zeros for what it lacks. Only reserving makes it grow. */
void medium_pad(struct device *guarded, uint64_t length);

/* Shows `super` as one of its two copies, and zeros for the other three, until each is written. */
void medium_stand_in(struct device *guarded, const struct disk_super *super);
