/* What the parts of this layer, and the checker, share. */
#pragma once

#include "btree/btree.h"
#include "volume/codec.h"
#include "volume/holds.h"
#include "volume/volume.h"

#define LOOSE_CHUNKS 256U

/* A chunk of a file that small writes have left uncompressed. */
struct loose_chunk {
    uint32_t inode;
    bool complete; /* a write has reached its end, so no more are expected */
    uint64_t chunk;
};

struct volume {
    struct store store;
    struct volume_hooks hooks;
    struct holds holds;
    struct decoder decoder;
    pthread_mutex_t snapshotting; /* taken before the store's locks */
    unsigned zstd_level;
    bool keep_directory_times, clock_frozen;
    struct timespec frozen_time;
    _Atomic node_id guess; /* at the next file to be read; see ahead.c */
    atomic_uint guess_trust;

    /* Under the store's exclusive lock. */
    struct encoder encoder;
    struct loose_chunk loose[LOOSE_CHUNKS]; /* oldest first */
    unsigned loose_count;
};

/* A copy of a table slot. Changes count once it is passed to inode_write. */
struct inode {
    uint32_t number;
    struct disk_inode disk;
};

static inline mode_t inode_mode(const struct inode *inode)
{
    return get16(inode->disk.mode);
}
static inline uint64_t inode_size(const struct inode *inode)
{
    return get64(inode->disk.size);
}

static inline struct btree inode_tree(struct store *store, struct inode *inode,
                                      enum block_type type)
{
    struct disk_ptr *root = type == BLOCK_XATTRS ? &inode->disk.xattrs : &inode->disk.body.root;
    return (struct btree){store, root, type, inode->number, &inode->disk.units};
}

static inline struct btree snapshot_tree(struct store *store)
{
    return (struct btree){store, &store->roots.snapshots, BLOCK_SNAPSHOTS, 0, NULL};
}

static inline struct btree dead_tree(struct store *store)
{
    return (struct btree){store, &store->roots.dead, BLOCK_DEAD, 0, NULL};
}

static inline struct disk_time time_to_disk(struct timespec time)
{
    return (struct disk_time){put64((uint64_t)time.tv_sec), put32((uint32_t)time.tv_nsec)};
}

static inline struct timespec time_from_disk(struct disk_time time)
{
    return (struct timespec){(time_t)get64(time.seconds), get32(time.nanoseconds)};
}

/* ---- op.c ---- */

/*
 * Runs a change as a transaction, and again if a commit can free the space that it lacked:
 *
 *     struct op op = {.volume = volume, .reserve = RESERVE_ALL};
 *     while (op_attempt(&op))
 *         op.result = change(volume, ...);
 *     return op.result;
 */
struct op {
    struct volume *volume;
    enum reserve reserve;
    int result;
    unsigned attempts;
};

bool op_attempt(struct op *op);

/* Takes the exclusive lock, and first tells the `waiting` hook if a commit is summing. */
void op_lock(struct volume *volume);

struct disk_time op_time(const struct volume *volume);

/* ---- inode.c. All need the lock. ---- */

/* The tree that `snapshot` names. Returns -ESTALE if it has been deleted. */
int view_find(struct volume *volume, uint32_t snapshot, struct disk_view *view);

/* Returns -ESTALE for an inode that is not in use. */
int inode_read(struct volume *volume, node_id node, struct inode *inode);

/* The same for a change: returns -EROFS for a snapshot's. */
int inode_read_live(struct volume *volume, node_id node, struct inode *inode);

int inode_write(struct volume *volume, const struct inode *inode);

/* Prepares an inode of `mode` with the lowest free number, no links and the current time. It must
 * be written before another is prepared. */
int inode_prepare(struct volume *volume, mode_t mode, struct inode *inode);

/* ---- orphan.c. Called without the lock. ---- */

/* Frees the inode if it has neither links nor holds. */
int orphan_reap(struct volume *volume, uint32_t number);

/* Tries them all. One that cannot be freed now stays for a later try. */
void orphan_reap_all(struct volume *volume);

/* ---- pack.c ---- */

/* Notes, within an operation, that the chunk at `offset` would be smaller compressed again. */
void pack_note(struct volume *volume, uint32_t inode, uint64_t offset, bool complete);

/* Compresses the noted chunks that are due, or all. Called without the lock. */
void pack_loose(struct volume *volume, bool all);

/* ---- deadlist.c ---- */

int dead_append(struct store *store, uint64_t addr, uint32_t units, uint64_t birth);

/* Ends a transaction's work: moves what it retired and a snapshot holds to the dead list. */
int dead_record(struct store *store);

/* Finishes a snapshot's deletion, if one is under way. Called without the lock. */
int dead_sweep(struct volume *volume);

/* Removes the entries in [*next, end), a few at a call, freeing those born after `generation`.
 * The others go too if `drop_all`. */
int dead_prune(struct store *store, le64 *next, uint64_t end, uint64_t generation, bool drop_all);

/* The bytes that entries in [from, end) born after `generation` hold. Called without the lock. */
int dead_measure(struct store *store, uint64_t from, uint64_t end, uint64_t generation,
                 uint64_t *bytes);
