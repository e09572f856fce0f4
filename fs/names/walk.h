/* Visits a directory tree of any depth: parents first, and each directory's names in byte order. */
#pragma once

#include "attr/attr.h"

/* A callback may return this for WALK_ENTRY, to leave a directory unvisited. */
#define WALK_SKIP 1

enum walk_event {
    WALK_ENTRY, /* any entry; for a directory, before its contents */
    WALK_LEAVE, /* a directory, after its contents */
    WALK_ERROR, /* an entry that cannot be read, or a directory that cannot be listed to its end */
};

struct walk_entry {
    enum walk_event event;
    const char *path; /* from the starting directory, as "/a/b"; "" for that directory itself */
    size_t path_length;
    const char *name; /* the end of `path` */
    size_t depth;     /* 1 for what the starting directory holds */
    struct attr attr; /* not for WALK_ERROR */
    int error;
};

/*
 * Calls `each`, without any lock, for everything below `dir`. `dir` itself gets no event but
 * WALK_ERROR. A negative result ends the walk and is returned. Memory grows with the names in the
 * directories on the current path.
 */
int walk_tree(struct volume *volume, inode_id dir,
              int (*each)(void *context, const struct walk_entry *entry), void *context);
