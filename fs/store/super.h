/*
 * The four superblock copies. A commit writes two of them and the next commit the other two, so
 * the last commit stays whole while a new one is written, and one lost copy loses nothing.
 */
#pragma once

#include "format/layout.h"
#include "store/device.h"

/* Masks of copies. */
struct super_health {
    unsigned damaged;    /* unreadable, or not a superblock of this image */
    unsigned unreadable; /* those of them whose read failed */
    unsigned behind;     /* should hold the newest commit, but a crash came first */
};

/* True if both copies of one parity are gone, so that a newer commit may have been in them. */
static inline bool super_may_be_stale(struct super_health health)
{
    return (health.damaged & health.damaged >> 2) != 0;
}

/* True if, besides, one of those may still be whole and merely cannot be read just now. */
static inline bool super_may_be_hidden(struct super_health health)
{
    return (health.damaged & health.damaged >> 2 & (health.unreadable | health.unreadable >> 2)) !=
           0;
}

#define SUPER_STALE_WARNING                                                                        \
    "two superblock copies are damaged, so the last commit may be lost; check the newest files"

/* Finds the newest valid superblock, or says why the device holds no image that can be opened. */
int super_load(struct device *device, struct disk_super *super, struct super_health *health,
               struct error *error);

/* The mask of the two copies that a commit with this sequence number goes to. */
unsigned super_copies(uint64_t sequence);

/* Sums `super`, writes it to the copies in the mask, and flushes. */
int super_store(struct device *device, struct disk_super *super, unsigned copies);

/* Makes the commit that super_load found durable, though its writer may have failed or been killed
 * before that, and mends the other copies. A writer calls it first: it is about to reuse the space
 * that this commit freed, which ruins the commit before. */
int super_confirm(struct device *device, struct disk_super *super, struct super_health health);
