/* Snapshots. A snapshot's files are read like any others, starting from inode_id_in(id,
 * ROOT_INODE). */
#pragma once

#include "core/state.h"
#include "inode/id.h"

/* Plain data, so that it can cross a process boundary. It may grow only at its end. */
struct snapshot_info {
    uint32_t id;
    uint32_t damaged; /* a repair found that parts of it cannot be read */
    int64_t seconds;
    uint64_t generation, dead_start;
    uint64_t unique_bytes; /* set by snapshot_measure */
    char name[MAX_NAME + 1];
    uint32_t branched; /* set by snapshot_measure */
};

#define SNAPSHOT_NAME_RULE                                                                         \
    "a snapshot's name is 1 to 255 bytes of printable UTF-8, has no '/', does not start with "     \
    "'-', and is not '.' or '..'"

bool snapshot_name_is_valid(const char *name);

/* Holds every change that has returned, and is durable on return. Returns -EEXIST or -EINVAL. */
int snapshot_create(struct volume *volume, const char *name);

/* Frees what only this snapshot holds, and commits. Works on a full image. Returns -ENOENT. */
int snapshot_delete(struct volume *volume, const char *name);

/* It gives this for a snapshot that has branches. The next only asks, and the last deletes anyway.
 */
#define ERR_BRANCHED (-ETXTBSY)
int snapshot_may_delete(struct volume *volume, const char *name);
int snapshot_force_delete(struct volume *volume, const char *name);

/* Deleting a branch's first snapshot always gives this. */
#define ERR_ORIGIN (-EXDEV)

/* Makes a snapshot the live tree and deletes all newer ones, whatever branches they have, as one
 * operation, and may commit. No inode may be pinned. */
int snapshot_rollback(struct volume *volume, const char *name);

/* These two return -ENOENT. A newer snapshot has a higher id; start after 0. */
int snapshot_find(struct volume *volume, const char *name, struct snapshot_info *info);
int snapshot_next(struct volume *volume, uint32_t after, struct snapshot_info *info);

int snapshot_count(struct volume *volume, uint64_t *count);

/* What it takes to make a snapshot again in another image. */
struct snapshot_record {
    uint32_t id, flags;
    uint64_t identity; /* never 0; the same in every image that has this snapshot */
    struct disk_time created;
    struct disk_view view;
    char name[MAX_NAME + 1];
};

/* As snapshot_find and snapshot_next. */
int snapshot_find_record(struct volume *volume, const char *name, struct snapshot_record *record);
int snapshot_next_record(struct volume *volume, uint32_t after, struct snapshot_record *record);

/* Makes the live tree that snapshot, and neither commits nor looks at the record's view. The name
 * must be free, and the id above all that were given out, or 0 for the next. */
int snapshot_adopt(struct volume *volume, const struct snapshot_record *record);

/* Works out the space that deleting the snapshot would free. */
int snapshot_measure(struct volume *volume, struct snapshot_info *info);

/* On a volume opened with STORE_READ, shows a snapshot in place of the live tree. */
int snapshot_select(struct volume *volume, const char *name, struct error *error);

/* Puts into words an error that one of the above gave for `name`, and returns it. */
int snapshot_explain(int err, const char *name, struct error *error);
