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

int mend_table(struct repair *repair);
int mend_contents(struct repair *repair);
int mend_entries(struct repair *repair);
int mend_counts(struct repair *repair);
int mend_unreachable(struct repair *repair);
int mend_snapshots(struct repair *repair);
int mend_references(struct repair *repair);

/* Writes a fresh inode with this number, which belongs to the owner of the root. */
int mend_revive(struct repair *repair, uint32_t number, mode_t type);
