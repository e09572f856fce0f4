/*
 * A survey: one pass over a whole image, and what it learned. A check is one survey and a look at
 * the free map; a repair alternates surveys and fixes.
 *
 * The live tree comes first, then the snapshots from newest to oldest. Each skips what an earlier
 * one has claimed, so a shared block is read once. Nothing else uses the volume meanwhile, so the
 * survey takes no lock.
 */
#pragma once

#include "btree/visit.h"
#include "check/problem.h"
#include "space/deadlist.h"
#include "space/refcount.h"

/* What the directories say about a live inode. */
struct tally {
    uint64_t name_key; /* these two start as the inode has them; a file's names cancel them out */
    uint32_t parent;
    uint32_t links; /* as the inode has it */
    uint32_t names; /* found */
    uint8_t type;   /* mode >> 12; 0 for a free slot */
    uint8_t mark;   /* for the search for unreachable directories */
};

struct table_leaf {
    uint32_t position;
    struct disk_branch branch; /* with the counts as found */
    struct tally tallies[TABLE_SLOTS];
};

struct surveyed_snapshot {
    uint32_t id;
    struct disk_snapshot *record; /* allocated, with a NUL after the name */
    range_array born;     /* claimed space born after the previous snapshot and before this */
    bool damaged;         /* this survey found damage in it */
    bool has_lost_blocks; /* even if a newer tree that shares them was the one to meet them */
};

struct dead_range {
    uint64_t key; /* for one that a survey found missing from the live tree, its holder's index */
    uint64_t addr, birth;
    uint32_t units;
};

struct survey {
    struct volume *volume;
    struct store *store;
    struct observer observer;
    struct observer_progress progress;
    bool read_live_data, read_snapshot_data;
    bool dead_list_is_new; /* a repair has just written it */

    problem_array problems;
    bool lost_blocks; /* so that what lay below them is unaccounted for */
    ARRAY(struct table_leaf) leaves;
    struct disk_view totals; /* the live tree's, as counted */
    uint64_t inodes;

    ARRAY(struct surveyed_snapshot) snapshots; /* oldest first */
    struct surveyed_snapshot *current;         /* NULL while in the live tree */
    ARRAY(struct dead_range) dead;             /* the dead list as it is */
    ARRAY(struct dead_range) held;             /* and as it should be */

    struct unit_set claimed;
    struct unit_set live;      /* the part that the live tree and the two lists claim */
    struct unit_set too_young; /* the part that the current snapshot cannot share */
    struct unit_set in_base;   /* not part of it: what has been met in a branch's base */
    struct unit_set expected;  /* all that the dead list names */
    struct unit_set file_data; /* the part of `claimed` that can have several references */
    uint64_t birth;            /* of the latest claim */

    uint64_t reference_balance;     /* see references.h */
    ARRAY(struct refcount) repeats; /* for a repair: the references beyond each unit's first */
};

/* The first group of fields must be set. Forgets any earlier pass. */
int survey_run(struct survey *survey);
void survey_clear(struct survey *survey);

/* Records a problem in the tree being surveyed, and takes over its name. */
int survey_note(struct survey *survey, struct problem problem);

/* The rest are the steps of a survey. */

/* Surveys a view's inode table and every inode in it. */
int survey_view(struct survey *survey, const struct disk_view *view);

/* The branch that should point to a table block. */
struct disk_branch survey_count_table(const struct disk_block *block);

/* NULL for an inode that is not in the live table. */
struct tally *survey_tally(struct survey *survey, uint32_t inode);

int survey_inode(struct survey *survey, struct inode *inode);

/* Notes a node that breaks the rules on fill, as a problem of `kind`. */
int survey_fill(struct survey *survey, const struct visited *at, enum finding_kind kind,
                uint32_t inode);

/* Claims a node of a tree that belongs to no view, and so to no snapshot whatever its birth. */
int survey_claim_list_node(struct survey *survey, const struct disk_ptr *ptr);

/* Passes each record in the list of snapshots to survey_add_snapshot, oldest first. */
int survey_snapshot_list(struct survey *survey);
int survey_add_snapshot(struct survey *survey, struct node_entry entry);

/* Reads the list of snapshots and the dead list; before the live tree. */
int survey_load_snapshots(struct survey *survey);

/* After the live tree. */
int survey_snapshots(struct survey *survey);
