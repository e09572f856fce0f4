/*
 * Marks on the snapshots that have branches.
 *
 * They lie outside the commits, under a lock of their own. So whoever may write the file can add
 * one at once, though the image has a writer, and be that on another machine.
 */
#pragma once

#include "store/store.h"

typedef bool marks_test(struct store *store, uint32_t snapshot);

/* Those of snapshots that have been deleted may linger. Format 1 has none. */
int marks_read(struct store *store, struct disk_marks *marks);

bool marks_have(const struct disk_marks *marks, uint32_t snapshot);

/* Keeps marks from being added, until thawed or closed. A writer does so from before it looks for
 * them until what would break a branch is durable. A new branch marks first and looks for its
 * snapshot afterwards, so one of the two sees the other. */
int marks_freeze(struct store *store);
void marks_thaw(struct store *store);

/* For a store that has the file `path` open for reading. When there is no room, it drops a mark for
 * which `is_gone` is true. */
int marks_add(struct store *store, const char *path, uint32_t snapshot, marks_test *is_gone);
