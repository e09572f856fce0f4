/*
 * Branches: images that start as a snapshot of another, their base. store/base.h says how they
 * read it. That snapshot, the origin, is a branch's first, under the same id, and cannot be
 * deleted.
 */
#pragma once

#include "history/snapshot.h"

/* Finds and opens the base of a branch that has just been opened. Says which file it needs, and
 * returns -ENXIO, if that is missing or no longer has the origin. */
int branch_attach(struct store *store, struct error *error);

/* The same for a writer, at the path that the user gives, which it then records. This also works
 * when the record is lost. */
int branch_rebase(struct store *store, const char *base_path, struct error *error);

/* Turns a new volume, which has nothing in it, not even a root, into a branch that will be at
 * `path`. `origin` is as the base has it, or a branch of it. Does not commit. */
int branch_start(struct volume *volume, const char *path, const char *base_path,
                 const struct snapshot_record *origin, struct error *error);

/* Marks a snapshot of a store that has the file `path` open for reading; see store/marks.h. */
int branch_mark(struct store *base, const char *path, uint32_t snapshot);

/* Finds the first snapshot after the id `after` that is marked, or returns -ENOENT. */
int branch_find_marked(struct volume *volume, uint32_t after, struct snapshot_info *info);
