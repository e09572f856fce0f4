/*
 * Visits every node of a tree, for tools that look at its shape or must get past damage. It checks
 * that each node's keys lie between its parent's, and does not fill the cache. Needs the lock,
 * or a store without other users.
 */
#pragma once

#include "btree/btree.h"

/* The `node` callback may return this to pass over a node and all below it. */
#define VISIT_SKIP 1

struct visited {
    const struct disk_ptr *ptr;
    const struct disk_block *node; /* NULL if `error` says why it cannot be used */
    int error;
    unsigned depth; /* 0 for the root */
    unsigned index; /* among its parent's children */
};

/* A negative result ends the visit and is returned. All but `node` may be NULL. */
struct tree_visitor {
    int (*before)(void *context, const struct disk_ptr *ptr); /* before reading; may skip */
    int (*node)(void *context, const struct visited *at);
    int (*entry)(void *context, const struct visited *at, unsigned index); /* in key order */
    void (*leave)(void *context, const struct visited *at);
    void *context;
};

int btree_visit(const struct btree *tree, const struct tree_visitor *visitor);
