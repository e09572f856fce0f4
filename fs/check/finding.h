/* What the checker can find, and what a repair can do. */
#pragma once

#include "base/util.h"

enum finding_kind {
    FOUND_SUPERBLOCK,
    FOUND_STALE,
    FOUND_START_LOST,
    FOUND_START_DISPUTED,
    FOUND_TRUNCATED,
    FOUND_BASE_RECORD,
    FOUND_MAP_BLOCK,
    FOUND_MAP_UNMARKED,
    FOUND_MAP_LEAKED,

    /* From here on, what concerns the trees. */
    FOUND_TOTALS,
    FOUND_SHARED_SPACE,
    FOUND_TABLE_BLOCK,
    FOUND_TABLE_COUNTS,
    FOUND_ROOT,
    FOUND_DIRECTORY_NODE,
    FOUND_EXTENT_NODE,
    FOUND_XATTRS,
    FOUND_TREE_FILL,
    FOUND_NAME_KEY,
    FOUND_EXTENT_RANGE,
    FOUND_DATA,
    FOUND_SYMLINK,
    FOUND_INODE_COUNTS,
    FOUND_INODE_LOST,
    FOUND_BAD_ENTRY,
    FOUND_LINKS,
    FOUND_UNREACHABLE,
    FOUND_SNAPSHOT_LIST,
    FOUND_SNAPSHOT_COPY,
    FOUND_DEAD_LIST,
    FOUND_REFERENCES,

    /* From here on, what a repair did. */
    FIXED_DATA_LOST,
    FIXED_XATTRS_LOST,
    FIXED_DIRECTORY,
    FIXED_INODE,
    FIXED_OLDER_INODE,
    FIXED_OLDER_DATA,
    FIXED_OLDER_NAME,
    FIXED_OLDER_XATTRS,
    FIXED_UNCERTAIN,
    FIXED_ENTRY_REMOVED,
    FIXED_ADOPTED,
    FIXED_SNAPSHOT,
    FIXED_SNAPSHOT_LIST,
    FIXED_CAP,
};

struct finding {
    enum finding_kind kind;
    const char *path;        /* NULL if it concerns no file, or the file has no name left */
    const char *snapshot;    /* NULL for the live tree */
    const char *source;      /* the snapshot that a repair took it from, or NULL */
    uint32_t inode;          /* or 0 */
    uint64_t offset, length; /* bytes of the file, or else of the image; length 0 if none */
    bool known;              /* in a snapshot that a repair has marked as damaged; not a problem */
};

static inline bool finding_is_repair(enum finding_kind kind)
{
    return kind >= FIXED_DATA_LOST;
}

/* True if repairing it loses nothing and moves nothing, so that nobody needs to be asked. */
bool finding_is_harmless(enum finding_kind kind);

/* A short, stable name for programs, and a sentence for people. */
const char *finding_code(enum finding_kind kind);
const char *finding_text(enum finding_kind kind);
