/*
 * The allocator: lowest address first, so that the image stays short.
 *
 * S1. Nothing is handed out before the host has reserved it, so a commit cannot run out of space.
 * S2. What a commit that could still be opened refers to, or one that is being read, is never
 *     handed out, punched or cut off.
 * S3. Metadata pages come from a pool. Operations that add leave RESERVE_PAGES in it, so those
 *     that remove can always copy the blocks that they change.
 * S4. They also leave a page for each node of the reference table, since one truncation or rollback
 *     can change all of those.
 *
 * All calls need the store's lock.
 */
#pragma once

#include "store/hold.h"

#include <stdatomic.h>

/* How many pages an operation must leave in the pool. The first two leave those of S4 as well. */
enum reserve {
    RESERVE_ALL = 128, /* it may add to the image */
    RESERVE_MOST = 88, /* it frees data, but may take metadata pages for good to do so */
    RESERVE_SOME = 48, /* it removes; but if snapshots keep the old blocks, nothing comes back */
    RESERVE_NONE = 0,  /* it deletes a snapshot */
};

#define RESERVE_PAGES ((size_t)RESERVE_ALL)
#define POOL_PAGES (RESERVE_PAGES + 32)

struct space {
    struct freemap map;
    struct holds *holds;
    uint64_t floor, limit; /* what is handed out lies between these addresses */
    uint64_t first_group[SIZE_CLASSES];
    ARRAY(uint64_t) pool; /* a queue of pages */
    size_t pool_start;    /* those before it have been taken */
    le64 reference_units; /* what the nodes of the reference table take */
    uint64_t data_end;    /* of the units last taken for data */
    range_array deferred; /* freed since the last commit began, and still in that commit */
    uint64_t deferred_units;
    atomic_bool cramped; /* data has found no room in one piece; anyone may clear it */
};

int space_open(struct space *space, struct device *device, const struct disk_super *super,
               struct holds *holds);
void space_close(struct space *space);

/* Applies the version and the cap in `super`. Format 2 keeps clear of the image's start, and leaves
 * the last page to the spare superblock. */
void space_set_format(struct space *space, const struct disk_super *super);

/* The units that an image can have, in whole segments. */
uint64_t space_limit(const struct device *device, uint64_t cap);

/* Applies a cap in units; 0 for none. */
void space_set_cap(struct space *space, uint64_t cap);

/* Forgets how far earlier searches got. */
void space_search_anew(struct space *space);

/* The units that S4 adds to the reserve. */
uint64_t space_extra_reserve(const struct space *space);

/* Returns -ENOSPC unless the pool holds its whole reserve. */
int space_fill_reserve(struct space *space);

int space_take_page(struct space *space, enum reserve reserve, uint64_t *addr);

/* Takes a high page out of the pool, which stays busy but unmarked until it is returned; or gives 0
 * if removing might need it. */
uint64_t space_lend_page(struct space *space);
void space_return_page(struct space *space, uint64_t addr);

/* Takes at most a chunk of contiguous units for data. */
int space_take(struct space *space, uint64_t units, uint64_t *addr);

/* Takes exactly these units, which follow ones in use, or returns -ENOSPC. */
int space_take_at(struct space *space, uint64_t addr, uint64_t units);

/* Takes units that lie before `end`, for data that moves there, or returns -ENOENT. */
int space_take_below(struct space *space, uint64_t units, uint64_t end, uint64_t *addr);

/* space_take_at, whatever the pool holds. */
int space_take_gap(struct space *space, uint64_t addr, uint64_t units);

/* Has the host reserve the free units that follow the last ones taken for data, if it can. */
void space_reserve_ahead(struct space *space, uint64_t units);

/* Returns ERR_STRUCTURE unless all the units are in use. */
int space_check_used(struct space *space, uint64_t addr, uint64_t units);

/* The same, and loads what the next two calls need so that they cannot fail. */
int space_prepare_free(struct space *space, uint64_t addr, uint64_t units);

/* Frees units that no commit refers to. */
void space_free_now(struct space *space, uint64_t addr, uint64_t units);

/* Frees units once the next commit is durable. `deferred` must have room for one more. */
void space_free_later(struct space *space, uint64_t addr, uint64_t units);

/* Makes free units available that were kept busy. Their group need not be loaded. */
void space_offer(struct space *space, uint64_t addr, uint64_t units);

/* Moves the pool to the lowest free pages, or just empties it. Returns -ENOSPC if it cannot be
 * filled; the image then has nothing to spare, and must not be trimmed. */
int space_lower_pool(struct space *space, bool refill);

/* The units that files and metadata can take in all, given the cap and what the host has left. */
uint64_t space_capacity(struct device *device, const struct disk_super *super);
