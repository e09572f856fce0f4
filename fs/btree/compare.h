/*
 * Lists the entries in which two trees differ, without reading the subtrees that they share. Does
 * not fill the cache. Needs the lock, or a store without other users.
 */
#pragma once

#include "btree/btree.h"

enum compare_side {
    COMPARE_OLD,
    COMPARE_NEW
};

struct compare_step {
    struct disk_block node;
    unsigned at; /* child i is at 2i, and entry i at 2i + 1 */
};

/* A zeroed one is ready. It can be started again and again, and must be freed in the end. */
struct comparison {
    struct compare_walk {
        struct store *store;
        struct block_id id;
        struct disk_ptr root; /* null once it has been entered or passed */
        ARRAY(struct compare_step) path;
        uint64_t floor; /* no key below this may come next */
    } walks[2];
};

/* Start both sides, each with a tree or with one entry. */
void compare_start(struct comparison *comparison, enum compare_side side, const struct btree *tree);
int compare_start_single(struct comparison *comparison, enum compare_side side,
                         struct node_entry entry);

/* The next entry that only one side has, or has with this value: by key, and the old side first.
 * It is valid until the next call. Returns -ENOENT at the end. */
int compare_next(struct comparison *comparison, enum compare_side *side, struct node_entry *entry);

void compare_free(struct comparison *comparison);
