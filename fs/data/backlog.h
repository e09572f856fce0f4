/*
 * The chunks that small writes have left uncompressed, in the order in which they fall due.
 *
 * A write of less than a chunk is stored as it is, which keeps it cheap and lets it report a lack
 * of space at once. upkeep/compress.h takes the chunk from here when the writer has moved on. A
 * chunk that is mostly new is due soon. One that had a small change waits until it has been left
 * alone for much longer, so that a log is not compressed again for every line.
 *
 * The backlog is in memory only: after a crash, or if it outgrows its share of the cache, a chunk
 * merely stays larger. Safe in any thread.
 */
#pragma once

#include "inode/inode.h"

#include <sys/queue.h>

struct chunk_id {
    uint32_t inode;
    bool lengthened; /* its file has grown within it; no part of the key */
    bool growing;    /* and more is likely to follow; no part of the key */
    uint64_t number;
};

struct backlog {
    pthread_mutex_t lock;
    SLIST_HEAD(backlog_bucket, backlog_entry) * buckets;
    size_t bucket_count;
    TAILQ_HEAD(backlog_queue, backlog_entry) fresh, touched; /* by their last change */
    atomic_size_t count;
    _Atomic uint64_t fresh_bytes;
};

void backlog_init(struct backlog *backlog);
void backlog_free(struct backlog *backlog);

/* Notes a change to [offset, offset + size), within one chunk, that brought `new_bytes`. Does
 * nothing if the volume does not compress. */
void backlog_note(struct volume *volume, const struct inode *inode, uint64_t offset, size_t size,
                  size_t new_bytes);

/* Marks the chunk at `offset` as growing, if it has been noted. */
void backlog_note_growing(struct volume *volume, uint32_t inode, uint64_t offset);

/* Removes the first chunk that is due at `now_ns`; UINT64_MAX takes any. */
bool backlog_take(struct backlog *backlog, uint64_t now_ns, struct chunk_id *chunk);

/* Removes this one, and says if it was there. */
bool backlog_take_chunk(struct backlog *backlog, struct chunk_id chunk);

/* When the next one is, or UINT64_MAX. */
uint64_t backlog_next_due(struct backlog *backlog);

/* True if over `bytes` of new data wait, or there is little room for more chunks. */
bool backlog_is_long(const struct volume *volume, uint64_t bytes);
