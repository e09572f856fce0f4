/*
 * Finishes deletions, in steps of bounded size: frees orphans, and what only a deleted snapshot
 * held.
 *
 * The image itself records both debts, as inodes without links and as a stretch of the dead list.
 * Every step leaves a valid image that owes a little less, so any commit may come in between, and
 * the next writer goes on after a crash. What frees space is done before what takes some for the
 * dead list, so it works on a full image. Called without the lock.
 */
#pragma once

#include "core/state.h"

struct reclaim {
    atomic_uint running; /* orphans that are being freed */
    atomic_bool queued;  /* some were left to the threads that are freeing others */
    atomic_bool stalled; /* some had to be left, for lack of space */
    atomic_bool unswept; /* a sweep has failed */
};

/* Frees the inode if it has neither links nor pins. What does not fit the dead list stays for a
 * later try. If several threads are freeing orphans already, it is left to them. */
int reclaim_orphan(struct volume *volume, uint32_t number);

/* Tries them all. */
void reclaim_orphans(struct volume *volume);

/* Helps with what others are freeing or have had to leave, if there is anything. */
void reclaim_resume(struct volume *volume);

/* Finishes a snapshot's deletion, if one is under way. Needs the volume's `snapshotting`. */
int reclaim_sweep(struct volume *volume);
