/* Accounts for space: who uses which units, and whether the free map agrees. */
#pragma once

#include "check/survey.h"

/* Returned for space that a newer tree shares, and has been through already. */
#define CLAIM_SHARED VISIT_SKIP

/* Claims space for `inode` (0 for none), and notes any conflict. */
int claim_space(struct survey *survey, uint32_t inode, uint64_t addr, uint64_t units,
                uint64_t birth);

/* Notes units that the current snapshot is the newest to hold, which is what the dead list is
 * about. */
int claim_dead(struct survey *survey, struct range range, uint64_t birth);

/* Tells the observer of units that are about to be claimed, if they are new. */
int claim_note_progress(struct survey *survey, struct range range);

/* A hash of units [addr, end) that adds up to the same however they are cut into ranges. */
uint64_t claim_weight(uint64_t addr, uint64_t end);

/* The units that the image really has. */
uint64_t claim_limit(const struct store *store);

/* True for units that neither it nor its base has. */
bool claim_is_outside(const struct store *store, uint64_t addr, uint64_t units);

/* Compares the claims with the free map. */
int claim_check_map(struct survey *survey);

/* Adds what the free map marks as used to `used`. The numbers of the groups for which it is
 * unreadable go into `unknown`. */
int claim_read_map(struct store *store, struct unit_set *used, struct unit_set *unknown);
