/*
 * Finds blocks whose parent is gone. A block belongs to the live tree if it is in use and the dead
 * list does not name it; so if the live tree does not reach it either, it is a stray. Where the
 * free map or the dead list is damaged, a stray may be an outdated copy, and is not `certain`.
 */
#pragma once

#include "repair/mend.h"

/* Finds the strays, and keeps the allocator away from them and all else that may be in use. */
int strays_find(struct repair *repair);

/* The most trustworthy stray of a tree, and the one after another; or NULL. */
const struct stray *strays_first(const struct repair *repair, enum block_type type, uint32_t owner);
const struct stray *strays_next(const struct repair *repair, const struct stray *stray);

/* If the certain strays of a tree make up a whole one, gives its root; or else NULL. */
const struct stray *strays_root(struct repair *repair, enum block_type type, uint32_t owner);
