/*
 * A bundle stores many pieces of files at once, in less space than they would take one by one: a
 * piece that the volume has already is shared, and small ones are compressed together. In format 1
 * each is stored by itself.
 *
 * It goes through three stages, which may run in different threads. Bundles must be filled and
 * stored in one order, and the result then does not depend on the threads. One survivor keeps a
 * whole frame, so this suits data that is seldom deleted in part.
 */
#pragma once

#include "data/duplicates.h"
#include "data/encoder.h"

#define BUNDLE_BYTES (16 * CHUNK_BYTES)
#define BUNDLE_PIECES 2048U

struct bundle_piece {
    uint64_t offset; /* in its file */
    struct encoded encoded;
    struct duplicate *slot; /* NULL if it cannot be shared */
    bool seen_before;
    struct bundle_piece *first;      /* of those that share its frame, or NULL */
    struct duplicate_place frame_at; /* in the first: who has last stored a slice of the frame */
};

/* A zeroed bundle is empty. */
struct bundle {
    size_t count, used;
    struct bundle_piece pieces[BUNDLE_PIECES];
    uint8_t data[BUNDLE_BYTES], compressed[BUNDLE_BYTES];
};

/* ---- 1. Filling ---- */

/* Room to read a chunk into, or NULL if the bundle is full. */
uint8_t *bundle_room(struct bundle *bundle);

/* Adds bytes that lie in that room, after any that were added from it before. They start at a page
 * of their file and stay within a chunk. `duplicates` is NULL in format 1. */
struct bundle_piece *bundle_add(struct bundle *bundle, struct duplicates *duplicates,
                                const uint8_t *bytes, size_t size, uint64_t offset);

/* ---- 2. Compressing, which needs no volume ---- */

int bundle_encode(struct bundle *bundle, struct encoder *encoder, unsigned zstd_level);

/* ---- 3. Storing ---- */

/* Writes a piece to its file as one operation, and leaves the times alone. The volume has no other
 * writer. */
int bundle_store(struct volume *volume, struct bundle_piece *piece, inode_id file);

struct inode;
struct extent;

/* The same within an operation, into a hole of a file that is not inline. `snapshot` is the id that
 * the live tree is going to get, or 0. */
int bundle_fill_hole(struct volume *volume, struct bundle_piece *piece, struct inode *inode,
                     uint32_t snapshot);

/* Gives the extent at that place if it has just these bytes, or returns -ENOENT. */
int bundle_find_equal(struct volume *volume, struct duplicate_place place, const void *data,
                      size_t size, struct extent *extent);

static inline void bundle_clear(struct bundle *bundle)
{
    bundle->count = bundle->used = 0;
}
