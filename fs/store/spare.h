/*
 * The spare superblock of format 2: one more copy, far from the other four, from which a repair
 * can start when those are gone.
 *
 * It lies in the last page of a segment: on a block device the last that the cap allows, and in a
 * file the first one past all that is busy, so that a closed image ends with it. The free map does
 * not record the page; a writer only keeps it busy. A full image may have to make do with another
 * page, or with none.
 */
#pragma once

#include "format/layout.h"
#include "store/device.h"

struct store;

struct spare_place {
    uint64_t addr; /* 0 for none */
    bool held;     /* kept busy; not needed beyond the allocator's limit on a block device */
};

struct spare {
    struct spare_place place;
    bool current; /* it holds the last commit */
    bool ahead;   /* it holds the next one, which a crash has kept from taking effect */
};

/* True if `page`, read from `addr`, is a spare that was written there. Its fields are unchecked. */
bool spare_parse(const void *page, uint64_t addr, struct disk_super *super);

/* Looks for a spare near the end of the device, and returns its address or 0. */
uint64_t spare_find(struct device *device, struct disk_super *super);

/* Where that spare says that a branch's base was. Unchecked. Returns -ENOENT if there is none. */
int spare_read_base(struct device *device, char path[BASE_PATH_BYTES]);

/* Erases what spare_find would find, before the device gets another image. */
int spare_erase(struct device *device);

/* For a writer that has just opened its space: keeps the allocator away from the spare. */
void spare_open(struct store *store);

/* Overwrites a spare that is ahead, whose blocks are about to be reused. The caller flushes. */
int spare_retract(struct store *store);

/* A commit's three steps. The first and the last need the lock, and `spare_write` comes between
 * the commit's two flushes. */
struct spare_place spare_begin(struct store *store);
int spare_write(struct store *store, struct spare_place place, const struct disk_super *super);
void spare_end(struct store *store, struct spare_place place);

/* Moves the spare to where the image should end, and flushes if that wrote anything. For
 * store_between_commits. */
int spare_settle(struct store *store);
