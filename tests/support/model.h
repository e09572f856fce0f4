/* Operations as data, and what each should do to a state. It shares no logic with the volume. */
#pragma once

#include "tests/support/state.h"

#define MAX_STEP_BYTES (3 * CHUNK_BYTES)

enum step_kind {
    STEP_CREATE,
    STEP_LINK,
    STEP_UNLINK,
    STEP_RMDIR,
    STEP_RENAME,
    STEP_WRITE,
    STEP_READ,
    STEP_TRUNCATE,
    STEP_ALLOCATE,
    STEP_SHARE, /* one operation of a copy; it sets `size` to what it has done */
    STEP_SETATTR,
    STEP_SETXATTR,
    STEP_REMOVEXATTR,
    STEP_PIN,
    STEP_UNPIN,
    STEP_ROLLBACK,
    STEP_SYNC, /* this one and those below commit */
    STEP_SETTLE,
    STEP_IMPORT, /* appends pieces through a bundle, and packs some of the blocks */
    STEP_REOPEN,
    STEP_SNAPSHOT,
    STEP_DELETE_SNAPSHOT,
    STEP_UPGRADE,
    STEP_KINDS
};

struct step {
    enum step_kind kind;
    struct timespec now;
    uint64_t inode; /* for STEP_CREATE, the number that the volume chose */
    uint64_t dir, to_dir;
    char name[MAX_NAME + 1], to_name[MAX_NAME + 1]; /* of an entry, an xattr or a snapshot */
    int flags;    /* as the system call has them; for STEP_WRITE, whether it comes encoded */
    mode_t mode;  /* with the type, for STEP_CREATE */
    uint32_t tag; /* the source of owners, device numbers and chosen times */
    uint64_t offset, size;
    uint64_t from, from_offset; /* for STEP_SHARE, in the snapshot `name` unless that is empty */
    const uint8_t *bytes;       /* data, an xattr's value, or a symlink's target with its NUL */
};

static inline bool step_commits(const struct step *step)
{
    return step->kind >= STEP_SYNC;
}

/* From 1901 to 2174. */
static inline struct timespec step_time(const struct step *step)
{
    return (struct timespec){(time_t)step->tag * 2 + INT32_MIN, step->tag % 1000000000};
}

/* Returns what the volume should return, and changes nothing if that is an error. */
int model_apply(struct state *state, const struct step *step);

/* Lets go of every held inode. */
void model_unpin_all(struct state *state);

/* NULL if there is none of that name. */
struct state_snapshot *model_snapshot(const struct state *state, const char *name);
