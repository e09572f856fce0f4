/*
 * Decides how file data travels, and writes its records. Shared data goes once. A frame goes as it
 * is stored if all of it is in use; if not, the rest stays behind, since it may be of files that
 * were deleted.
 *
 * Needs the lock, or a store without other users.
 */
#pragma once

#include "data/encoder.h"
#include "history/delta.h"
#include "history/parcel.h"
#include "history/places.h"
#include "history/usage.h"

enum cargo_policy {
    CARGO_AS_STORED, /* even frames that are used in part */
    CARGO_TRIMMED,   /* those are compressed again */
    CARGO_REPACKED,  /* the other side compresses, so what would gain from that goes plain */
};

struct cargo {
    /* Set these, and zero the rest. */
    struct volume *volume;
    struct parcel_writer *writer;
    enum cargo_policy policy;

    uint32_t tree;      /* being written, as RECORD_CLONE will call it once it is a snapshot */
    bool keeps_damage;  /* that tree is marked as damaged, and what cannot be read stays so */
    uint32_t base_tree; /* like `tree`, for the one that the other side starts from */
    struct usage usage;
    struct places places;
    uint64_t shared_bytes, frames;
    unsigned untested; /* frames to go until the next is tested for a higher level */
    struct encoder encoder;
    struct cargo_buffers *buffers;
};

/* Call it first, for each pair of views whose difference will be written. */
int cargo_survey(struct cargo *cargo, const struct disk_view *old, const struct disk_view *new);

/* Instead, for one pair of which the other side has `base`: also looks there for the data that the
 * difference shares with it, if that is worth the walk. */
int cargo_survey_with_base(struct cargo *cargo, const struct disk_view *base,
                           const struct disk_view *new);

/* That looking alone, after the surveys. If it finds `places`, they must be made again. */
int cargo_look_in_base(struct cargo *cargo, const struct disk_view *base, uint32_t tree);

int cargo_write(struct cargo *cargo, uint32_t inode, const struct extent *extent);

void cargo_free(struct cargo *cargo);
