/* Rebuilds an inode's trees from what survives of them, and then from the snapshots. */
#pragma once

#include "repair/mend.h"

struct rebuild_order {
    uint32_t number;
    bool body, xattrs; /* which trees */
    bool copy_data;    /* it shares space with something else, so it must move */
    bool xattrs_damaged;
    const struct older *source;            /* where the inode itself comes from, or NULL */
    const struct problem *gaps, *gaps_end; /* this inode's problems, for its FOUND_EXTENT_NODE */
};

int rebuild_inode(struct repair *repair, struct rebuild_order order);
