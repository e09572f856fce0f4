/*
 * Accounts for file data in format 2, where a unit can have several references.
 *
 * Keeping a count for each unit would take much memory. So each range that the reference table
 * names adds its weight to a balance, once for each reference beyond the first, and each such
 * reference that is found takes its weight off again. The balance ends at zero if all counts are
 * right.
 */
#pragma once

#include "check/survey.h"
#include "data/extent.h"

/* Reads the table; before the live tree. */
int references_load(struct survey *survey);

/* Does for an extent of a file what claim_space does for all else. */
int references_claim(struct survey *survey, uint32_t inode, const struct extent *extent);

/* Counts a reference to those of the units that are in `set` already. */
int references_count_repeats(struct survey *survey, const struct unit_set *set, struct range range);

/* After the dead list. */
int references_compare(struct survey *survey);
