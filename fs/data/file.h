/* Reading and writing regular files and symlinks. Sizes are set through attr.h. */
#pragma once

#include "core/state.h"
#include "data/blob.h"
#include "data/encoder.h"
#include "inode/id.h"

/* `done` is less than `size` only at the end of the file. After an error, ignore the buffer. */
int file_read(struct volume *volume, inode_id id, uint64_t offset, void *buffer, size_t size,
              size_t *done);

int file_readlink(struct volume *volume, inode_id id, char target[MAX_SYMLINK + 1]);

enum write_kind {
    WRITE_NOW,
    WRITE_APPEND, /* the same through O_APPEND, so that more is likely to follow some time */
    WRITE_LATE,   /* a mapped page being flushed: leaves a modification time that was just set */
    WRITE_QUIET,  /* leaves all times */
};

/* Writes everything or nothing. */
int file_write(struct volume *volume, inode_id id, uint64_t offset, const void *data, size_t size,
               enum write_kind kind);

/* Gives a file other contents, or leaves it as it is. */
int file_replace(struct volume *volume, inode_id id, const struct blob *blob);

/* Says that another write of this size may follow, so that the host's part of finding space for it
 * can be done while the writer is busy. */
void file_expect_write(struct volume *volume, size_t size);

/*
 * A quiet write of data that the caller has encoded, perhaps in another thread. It is fastest for
 * pieces that start at a page, stay within a chunk and come in order, but takes any.
 */
int file_write_encoded(struct volume *volume, inode_id id, uint64_t offset,
                       const struct encoded *encoded);

struct file_copy {
    inode_id from, to; /* the source may be a snapshot's */
    uint64_t from_offset, to_offset, size;
};

/* One step of volume/copy.h: shares the first `done` bytes of the range, which may be none. */
int file_share(struct volume *volume, const struct file_copy *copy, uint64_t *done);

/*
 * fallocate(2) with mode 0, KEEP_SIZE, PUNCH_HOLE or ZERO_RANGE. Under copy-on-write nothing can be
 * set aside for later writes, so preallocation checks that the range fits now and sets the size.
 */
int file_allocate(struct volume *volume, inode_id id, int mode, uint64_t offset, uint64_t length);

/* lseek(2) with SEEK_DATA or SEEK_HOLE, to the page. */
int file_seek(struct volume *volume, inode_id id, uint64_t offset, int whence, uint64_t *found);
