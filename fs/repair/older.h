/* What the snapshots have of an inode that the live tree has lost, or has lost a part of. */
#pragma once

#include "data/extent.h"
#include "repair/salvage.h"

/* An inode as one snapshot has it. */
struct older {
    const struct surveyed_snapshot *snapshot;
    struct inode inode;
};

/* Finds `number` in the newest snapshot in which its slot can be read, whichever inode has it
 * there. Returns -ENOENT if that slot is free, or there is no such snapshot. */
int older_find(struct repair *repair, uint32_t number, struct older *older);

/* The generation of that snapshot, also if the slot is free; or 0. */
uint64_t older_generation(struct repair *repair, uint32_t number);

/* Finds it in the snapshot with this id. */
int older_in(struct repair *repair, uint32_t snapshot, uint32_t number, struct older *older);

/* Reads another inode of the same snapshot. */
int older_read(struct repair *repair, const struct older *older, uint32_t number,
               struct inode *inode);

/* True if both have had one number, and are not two inodes that took it in turn. */
static inline bool older_is_same(const struct inode *a, const struct inode *b)
{
    return get32(a->disk.generation) == get32(b->disk.generation) &&
           ((inode_mode(a) ^ inode_mode(b)) & S_IFMT) == 0;
}

/* True if the inode holds space that the live tree has never let go of. It was then neither deleted
 * nor replaced by another with its number. False proves nothing. */
bool older_is_alive(struct repair *repair, struct older *older);

/*
 * The two below go through the snapshots that have the same inode as `live`, newest first. They
 * turn to an older one only for what is damaged in the newer: what is absent there was deleted.
 * Their callbacks may change the live tree.
 */

/* Gives each entry of the directory or xattr tree whose key `salvaged` does not account for. */
int older_entries(struct repair *repair, const struct inode *live, enum block_type type,
                  struct salvaged *salvaged,
                  int (*found)(void *context, const struct older *older, struct node_entry entry),
                  void *context);

/* Bytes of a file that are missing from it, starting at a page. */
struct gap {
    uint64_t start, end;
    bool had_data; /* and so is a loss even where a snapshot has a hole */
};

typedef ARRAY(struct gap) gap_array;

/* A part of a gap that a snapshot has. */
struct older_run {
    const struct older *older;
    const struct extent *extent; /* that it lies in; NULL for inline data */
    uint64_t start, length;      /* in the file */
    const uint8_t *bytes;
};

struct older_filler {
    int (*found)(void *context, const struct older_run *run);
    int (*lost)(void *context, uint64_t start, uint64_t length);
    void *context;
};

/* `gaps` are in order, and are used up. */
int older_data(struct repair *repair, const struct inode *live, gap_array *gaps,
               const struct older_filler *filler);
