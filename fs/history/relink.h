/*
 * Brings inodes into line with changes to directories that were made without looking at them, and
 * checks that the result is a tree: each entry names an inode of its type, each inode has a name,
 * and each directory has just one, by which the root leads to it. The tree must have been sound
 * before. Only what was noted is looked at. A zeroed one is ready.
 */
#pragma once

#include "names/directory.h"

struct relink_note {
    uint32_t inode, parent;
    uint64_t key;
    int32_t names; /* that it has gained */
    uint8_t type;  /* as those entries have it */
    uint8_t kind;
};

struct relink {
    ARRAY(struct relink_note) notes;
};

/* `step` is 1 for an entry that was added, and -1 for one that was removed. */
int relink_note_entry(struct relink *relink, uint32_t directory, struct dirent_place entry,
                      int step);

/* For an inode that is freed or gets another type: all its names must be removed. */
int relink_note_gone(struct relink *relink, const struct inode *inode);

/* For one that starts without links. */
int relink_note_new(struct relink *relink, uint32_t number);

/* Runs operations. Returns -EPROTO and the cause if the result is no tree. */
int relink_finish(struct relink *relink, struct volume *volume, struct error *error);

void relink_free(struct relink *relink);
