/*
 * What the stages of a repair share.
 *
 * A repair is one batch: it writes only to space that nothing might still need, frees nothing, and
 * ends by replacing the free map and committing. Until that commit the image is as it was.
 */
#pragma once

#include "check/survey.h"

/* A sound block that the live tree owns but no longer reaches. */
struct stray {
    struct block_id id;
    struct disk_ptr ptr;
    bool certain; /* to be the live tree's; see strays.h */
};

/* Slots [first, end) of the inode table, which lay in or below a block that is lost. */
struct lost_slots {
    uint64_t first, end;
    uint64_t missing; /* inodes with a name that were there, and have not turned up */
};

/* An entry of directory `dir` that may lead to something lost. */
struct lead {
    uint32_t dir;
    struct dirent_place place;
    uint32_t snapshot; /* that it comes from, or 0 */
    char *name;        /* only for a snapshot's; allocated */
};

struct older;

struct repair {
    struct survey survey;
    struct volume *volume;
    struct store *store;
    ARRAY(struct stray) strays;    /* by type and owner, then the most trustworthy first */
    struct unit_set dead;          /* what the dead list named when the repair began */
    bool dead_is_known;            /* all of it could be read */
    ARRAY(struct lost_slots) lost; /* in order */
    ARRAY(struct lead) leads;      /* snapshots' entries where the live tree has lost a node */
    problem_array done;
};

/* Runs `call`, an expression, as one operation, and returns from the function if it fails. */
#define MEND_STEP(repair, call)                                                                    \
    do {                                                                                           \
        struct op op = {.volume = (repair)->volume, .reserve = RESERVE_NONE};                      \
        while (op_attempt(&op))                                                                    \
            op.result = (call);                                                                    \
        TRY(op.result);                                                                            \
    } while (0)

/* Records something for the final report. */
int mend_note(struct repair *repair, struct problem done);

/* ---- The stages, in order. Each works from a survey taken after the one before. ---- */

int mend_drop_references(struct repair *repair);
int mend_table(struct repair *repair);
int mend_contents(struct repair *repair);
int mend_lost(struct repair *repair);
int mend_owners(struct repair *repair);
int mend_entries(struct repair *repair);
int mend_counts(struct repair *repair);
int mend_unreachable(struct repair *repair);
int mend_snapshots(struct repair *repair);
int mend_references(struct repair *repair);

/* ---- What one stage does for another. ---- */

/* NULL unless the inode's slot was lost with its block. */
struct lost_slots *mend_lost_slots(struct repair *repair, uint32_t number);

static inline enum block_type mend_body_type(const struct inode *inode)
{
    return S_ISDIR(inode_mode(inode)) ? BLOCK_DIRECTORY : BLOCK_EXTENTS;
}

/* Puts a snapshot's inode in a lost slot. It gets the slot's nodes where they survive, and
 * otherwise the snapshots' data and xattrs; a directory gets leads. In another slot than its own it
 * is a copy. */
int mend_restore(struct repair *repair, const struct older *older, uint32_t number);

/* Adds the entry, unless the name is taken. Leaves the counts for a later stage. */
int mend_add_name(struct repair *repair, const struct lead *lead);

/* Writes a fresh inode with this number, which belongs to the owner of the root. */
int mend_revive(struct repair *repair, uint32_t number, mode_t type);
