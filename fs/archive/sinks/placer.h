/*
 * Creates entries in a volume, below one directory. No symlink is followed on the way to an entry.
 * An entry replaces what has its name, except that directories merge and one that holds anything
 * is never removed.
 */
#pragma once

#include "archive/entry.h"
#include "names/path.h"

struct waypoint {
    size_t end; /* where the directory's path ends in the trail's */
    inode_id inode;
};

/* The directories on the last path that was resolved; the next one mostly shares them. */
struct trail {
    ARRAY(char) path;
    ARRAY(struct waypoint) waypoints;
};

struct placer {
    struct volume *volume;
    inode_id top;
    uid_t uid; /* of missing parents */
    gid_t gid;
    bool guards_top; /* if it existed, it takes no owner, mode or ACL that would shut `uid` out */
    struct trail entries, links;
    struct error error; /* says why a call failed, with the entry's path */
};

/* Finds or creates the directory `path` of the volume, and makes it the top. */
int placer_start(struct placer *placer, const char *path);

/* Creates everything but the contents. If the entry comes with any, `inode` is an empty file. */
int placer_put(struct placer *placer, const struct entry *entry, inode_id *inode);

/* Words for an error of the volume. */
const char *placer_explain(const struct placer *placer, int err);

void placer_free(struct placer *placer);
