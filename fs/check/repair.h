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
    bool certain; /* false if the maps that tell it from an outdated copy are damaged */
};

struct repair {
    struct survey survey;
    struct volume *volume;
    struct store *store;
    ARRAY(struct stray) strays; /* by type and owner, then the most trustworthy first */
    problem_array done;
};

/* Runs `call`, an expression, as one operation, and returns from the function if it fails. */
#define REPAIR_STEP(repair, call)                                                                  \
    do {                                                                                           \
        struct op op = {.volume = (repair)->volume, .reserve = RESERVE_NONE};                      \
        while (op_attempt(&op))                                                                    \
            op.result = (call);                                                                    \
        TRY(op.result);                                                                            \
    } while (0)

/* ---- check.c ---- */

/* check_volume, but the survey stays for the caller to clear. */
int check_with(struct survey *survey, struct volume *volume, const struct check_options *options,
               struct check_result *result);

/* ---- repair.c ---- */

/* Records something for the final report. */
int repair_note(struct repair *repair, struct problem done);

/* ---- salvage.c ---- */

/* Finds the strays, and keeps the allocator away from them and all else that may be in use. */
int salvage_begin(struct repair *repair);

struct gathered_entry {
    uint64_t key;
    size_t offset, size; /* in `bytes` */
    bool certain;
};

/* The entries of a tree, copied out. */
struct gathered {
    ARRAY(struct gathered_entry) entries;
    ARRAY(uint8_t) bytes;
};

/* Collects, in key order, the entries in a tree's readable nodes and in its strays. */
int salvage_gather(struct repair *repair, const struct btree *tree, struct gathered *gathered);

static inline struct node_entry gathered_entry(const struct gathered *gathered, size_t index)
{
    const struct gathered_entry *entry = &gathered->entries.items[index];
    return (struct node_entry){entry->key, gathered->bytes.items + entry->offset, entry->size};
}

void gathered_free(struct gathered *gathered);

/* ---- The stages, in order. Each works from a survey taken after the one before. ---- */

int mend_table(struct repair *repair);
int mend_contents(struct repair *repair);
int mend_entries(struct repair *repair);
int mend_counts(struct repair *repair);
int mend_unreachable(struct repair *repair);
int mend_snapshots(struct repair *repair);

/* Writes a fresh inode with this number, which belongs to the owner of the root. */
int mend_revive(struct repair *repair, uint32_t number, mode_t type);
