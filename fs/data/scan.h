/* Goes through the extents of all files in a view, by inode number. Called without the lock. */
#pragma once

#include "data/extent.h"

struct scan {
    struct volume *volume;
    uint32_t snapshot;   /* 0 for the live tree */
    uint64_t born_after; /* older extents are passed over, at no cost */
    /* Runs outside any query. A nonzero result ends the scan, and is returned. */
    int (*each)(void *context, inode_id id, const struct extent *extent);
    void *context;
};

/* What is damaged is passed over too. What others change meanwhile may or may not be seen. */
int scan_extents(const struct scan *scan);
