/* Frees what deletions have left: orphans, and what only a deleted snapshot held. Takes the lock.
 */
#pragma once

#include "core/state.h"

/* Frees the inode if it has neither links nor pins. */
int reclaim_orphan(struct volume *volume, uint32_t number);

/* Tries them all. One that cannot be freed now stays for a later try. */
void reclaim_orphans(struct volume *volume);

/* Finishes a snapshot's deletion, if one is under way. */
int reclaim_sweep(struct volume *volume);
