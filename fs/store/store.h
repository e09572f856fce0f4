/*
 * The store: checksummed, copy-on-write blocks on a device, and the commits that make them durable.
 *
 * Everything written between two commits is born in the open generation. It has its address from
 * the start, may be changed in place, and gets its checksum when the generation is sealed. Anything
 * older is never changed. Changes are made in transactions: see txn.h.
 *
 * Readers use query.h. "The lock" is the writer's side of the latch; see latch.h.
 */
#pragma once

#include "format/verify.h"
#include "store/cache.h"
#include "store/latch.h"
#include "store/presence.h"
#include "store/space.h"
#include "store/spare.h"
#include "store/super.h"

enum store_mode {
    STORE_READ,
    STORE_WRITE,
    STORE_BATCH,  /* nothing is committed before the caller says so, however much is written */
    STORE_REPAIR, /* a batch that frees nothing; the caller replaces the free map */
};

/* Space that a transaction has let go of. */
struct retired {
    uint64_t addr, birth;
    uint32_t units;
    bool is_block;   /* or may be, so the cache may have it */
    bool is_counted; /* it may be file data, which can have other references */
    bool shareable;  /* part of a directory tree, so a snapshot may hold it */
    bool kept;       /* a snapshot does, or the reference table has dealt with it */
};

struct saved_block {
    struct buffer *buffer;
    struct disk_block image;
};

struct txn {
    uint64_t number;
    bool open;
    enum reserve reserve;
    struct disk_roots roots; /* as they were */
    le64 reference_units;    /* likewise */
    ARRAY(struct saved_block) saved;
    ARRAY(struct buffer *) created;
    range_array taken;
    ARRAY(struct retired) retired;
    uint64_t retired_units; /* of those that have one reference */
    unsigned turns;         /* since it last yielded */
};

/* One commit or spill runs at a time, and a commit serves everyone who asked before it began. */
struct commit_queue {
    pthread_mutex_t lock;
    pthread_cond_t turn;
    bool busy;
    unsigned spills_waiting;
    uint64_t begun, ended;
};

struct store {
    struct device *device;
    struct base *base; /* NULL unless it is a branch */
    _Atomic enum store_mode mode;
    struct disk_super super; /* settings; the rest is as of the last commit */
    struct super_health health;
    uint64_t image;
    uint64_t opened_length; /* the device's, in bytes */

    struct latch latch;
    struct commit_queue commits;
    struct presence presence;
    struct disk_roots roots; /* readers use store_roots */
    uint64_t generation;     /* the open one */
    uint64_t committed;      /* the newest that a superblock has, or is about to have */
    atomic_bool changed;     /* since then */
    atomic_int failure;      /* once set, nothing more is written */
    struct cache cache;
    struct holds holds;
    struct space space; /* unused in STORE_READ */
    struct spare spare;
    _Atomic uint64_t commit_id;           /* the checksum of the newest durable superblock */
    _Atomic uint64_t used_units;          /* as the last writer left them */
    _Atomic uint64_t extra_reserve_units; /* likewise; see space_extra_reserve */
    struct txn txn;

    /* Data that has got another reference since the last commit began. The birth of a reference
     * then says nothing about when the data was written. */
    struct unit_set shared_lately;

    atomic_bool packing; /* new blocks get no address before they are sealed; see packer.h */
    uint64_t unplaced;   /* counts those of the open generation */
    bool unpacked;       /* the open generation has replaced a packed block */
};

/* Both take over `device`, also when they fail. `store` must be zeroed, and be closed either way.
 */
int store_open(struct store *store, struct device *device, enum store_mode mode,
               uint64_t cache_bytes, struct error *error);

/* Makes the commit that was opened the one that any crash leads back to. store_open does so for
 * every writer but a repair. */
int store_confirm(struct store *store);

/* Starts an empty batch with the version and settings in `super`. The first commit makes it an
 * image. */
int store_create(struct store *store, struct device *device, const struct disk_super *super,
                 uint64_t cache_bytes);

/* Takes a reader that has read nothing yet back to an earlier commit, whose superblock is `super`.
 * Returns -ESTALE unless another reader still has that. */
int store_go_back(struct store *store, const struct disk_super *super);

/* Drops whatever was not committed. */
void store_close(struct store *store);

/* If so, nothing may be written that release 1.0 cannot read. */
static inline bool store_is_format1(const struct store *store)
{
    return super_is_format1(&store->super);
}

static inline bool store_in_base(const struct store *store, uint64_t addr)
{
    return store->base && (addr & BASE_BIT);
}

void store_lock(struct store *store);
void store_unlock(struct store *store);

/* For one who holds the lock for long: lets the blocks that it has read leave the cache. */
void store_let_go(struct store *store);

/* True for a reader that runs in the middle of a transaction, which it must not see. */
static inline bool store_hides_txn(const struct store *store)
{
    return store->latch.writer_out && store->txn.open;
}

static inline struct disk_roots *store_roots(struct store *store)
{
    return store_hides_txn(store) ? &store->txn.roots : &store->roots;
}

/* Makes the store read-only for good unless `err` is 0, and returns `err`. */
int store_fail(struct store *store, int err);

/* The next four are for a query, for the holder of the lock, or for the store's only user. */

/* Finds or reads a block and checks it against `id`. It stays valid until the attempt ends or
 * the lock is released. */
int store_read_block(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                     const struct disk_block **block);

/* The same into the caller's memory, without filling the cache; for walks of whole trees. */
int store_copy_block(struct store *store, const struct disk_ptr *ptr, struct block_id id,
                     struct disk_block *block);

/* Reads the block in these units, and checks it by its own header alone. */
int store_read_stray(struct store *store, uint64_t addr, uint64_t units, struct disk_block *block);

/* Reads file data. The caller checks the checksum. */
int store_read_data(struct store *store, uint64_t addr, uint64_t offset, void *buffer, size_t size);

/* Tells the device that what was just read from `addr` has failed a check. Returns `err`. */
int store_doubt(struct store *store, uint64_t addr, int err);

/* The rest are called without the lock. */

/* Makes all finished transactions durable. Others may read and write meanwhile. Waits for at most
 * two commits: the one under way, and the next. */
int store_commit(struct store *store);

/* Writes out the open generation without committing it, so that its pointers have checksums and
 * its memory can go. */
int store_spill(struct store *store);

/* Spills, then runs `step` before anyone else can change anything, with the lock held. */
int store_spill_then(struct store *store, int (*step)(void *context), void *context);

/* The units that are free, but that readers of older commits keep from being reused. */
uint64_t store_held_units(struct store *store);

/* What to add to the text of `err` if readers or a writer may be its cause, or else "". */
const char *store_hint(struct store *store, int err);

/* Runs `step`, which no commit or spill overlaps; but leaves it out if one is under way. */
int store_between_commits(struct store *store, int (*step)(struct store *store));

/* Gives free space back to the host, a little at a time. */
int store_trim(struct store *store);

/* Gives back even the pages that are set aside for metadata. For a store about to be closed. */
int store_trim_reserve(struct store *store);

/* Gives back the space that an uncommitted batch took. The store can only be closed afterwards. */
void store_revert(struct store *store);

/* Drops an uncommitted batch, and goes on from the last commit. Readers may run meanwhile. */
int store_discard(struct store *store);

/* Sets the cap, in units, for the next commit. Returns -ENOSPC if it is below what is in use. */
int store_set_cap(struct store *store, uint64_t cap);
