/*
 * Transactions: the only way to change a store. One either takes effect whole or leaves no trace,
 * so the code inside may simply return on any error. The caller holds the lock throughout.
 *
 * A `ptr` passed here must lie in `store->roots`, in a block that this transaction has already
 * made writable, or in memory that the caller will store in one of those.
 */
#pragma once

#include "store/store.h"

/* Returns -EROFS or ERR_IMAGE_GONE if the store cannot be written. */
int txn_begin(struct store *store, enum reserve reserve);

/* Keeps the changes if `err` is 0 and undoes them otherwise. Returns the outcome. */
int txn_end(struct store *store, int err);

/* For each turn of a loop that can be long. Now and then it lets readers in and blocks leave the
 * cache, so the caller must have no pointer to a block that it has only read. */
void txn_yield(struct store *store);

/* Makes an empty block and points `ptr` at it. */
int txn_create_block(struct store *store, struct disk_ptr *ptr, struct block_id id,
                     struct disk_block **block);

/* Returns a writable block: the target itself if it is of the open generation, or else a copy,
 * to which `ptr` then points. */
int txn_edit_block(struct store *store, struct disk_ptr *ptr, struct block_id id,
                   struct disk_block **block);

/* Lets go of a block, whose memory must not be used again. */
int txn_free_block(struct store *store, const struct disk_ptr *ptr, enum block_type type);

/* Space for data; see space_take, space_take_at and space_take_below. */
int txn_take_data(struct store *store, uint64_t units, uint64_t *addr);
int txn_take_data_at(struct store *store, uint64_t addr, uint64_t units);
int txn_take_data_below(struct store *store, uint64_t units, uint64_t end, uint64_t *addr);

/* Writes at once. The bytes must be ones that nothing refers to yet, since this is not undone. */
int txn_write_data(struct store *store, uint64_t addr, uint64_t offset, const void *buffer,
                   size_t size);

/* Lets go of data that the live tree held. */
int txn_free_data(struct store *store, uint64_t addr, uint64_t units, uint64_t birth);

/* Ends a reference that no tree has any more, whatever its birth. */
int txn_discard(struct store *store, uint64_t addr, uint64_t units, uint64_t birth);
int txn_discard_block(struct store *store, const struct disk_ptr *ptr);
