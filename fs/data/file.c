#include "data/file.h"

#include "data/backlog.h"
#include "data/data.h"
#include "data/share.h"
#include "inode/pins.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* A search for a hole starts a new query after this many extents. */
#define SEEK_BATCH 1024U

int file_read(struct volume *volume, inode_id id, uint64_t offset, void *buffer, size_t size,
              size_t *done)
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        if ((query.result = inode_read(volume, id, &inode)) == 0)
            query.result = data_read_file(volume, &inode, offset, buffer, size, done);
    return query.result;
}

int file_readlink(struct volume *volume, inode_id id, char target[MAX_SYMLINK + 1])
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        if ((query.result = inode_read(volume, id, &inode)) == 0)
            query.result = data_read_link(volume, &inode, target);
    return query.result;
}

static int open_for_change(struct volume *volume, inode_id id, enum write_kind kind,
                           struct inode *inode)
{
    TRY(inode_read_live(volume, id, inode));
    TRY(data_check_regular(inode));
    if (kind == WRITE_QUIET)
        return 0;
    inode->disk.ctime = op_time(volume);
    if (kind != WRITE_LATE)
        pins_keep_mtime(volume->pins, inode->number, false);
    if (kind != WRITE_LATE || !pins_mtime_is_kept(volume->pins, inode->number))
        inode->disk.mtime = inode->disk.ctime;
    return 0;
}

/* Compresses the whole chunks of a write, which is done before the lock is taken. Gives NULL if
 * there is nothing to compress. */
static int encode_chunks(struct volume *volume, uint64_t offset, const uint8_t *data, size_t size,
                         struct encoded **chunks)
{
    const size_t head = min_u64(size, round_up(offset, CHUNK_BYTES) - offset);
    const size_t whole = volume->zstd_level ? round_down(size - head, CHUNK_BYTES) : 0;
    return encoder_pool_encode_all(volume->encoders, volume->zstd_level, data + head, whole,
                                   chunks);
}

static int write_file(struct volume *volume, inode_id id, uint64_t offset, const void *data,
                      size_t size, const struct encoded *chunks, enum write_kind kind)
{
    struct inode inode;
    TRY(open_for_change(volume, id, kind, &inode));
    TRY(data_write_range(volume, &inode, offset, data, size, chunks));
    return inode_write(volume, &inode);
}

int file_write(struct volume *volume, inode_id id, uint64_t offset, const void *data, size_t size,
               enum write_kind kind)
{
    struct encoded *chunks;
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    op.result = encode_chunks(volume, offset, data, size, &chunks);
    if (!op.result)
        while (op_attempt(&op))
            op.result = write_file(volume, id, offset, data, size, chunks, kind);
    free(chunks);
    if (kind == WRITE_APPEND && !op.result && size > 0)
        backlog_note_growing(volume, (uint32_t)id, offset + size - 1);
    volume->hooks->wrote(volume);
    return op.result;
}

static int replace_contents(struct volume *volume, inode_id id, const struct blob *blob)
{
    struct inode inode;
    TRY(open_for_change(volume, id, WRITE_NOW, &inode));
    TRY(data_resize(volume, &inode, 0));
    TRY(blob_store(volume, &inode, blob));
    return inode_write(volume, &inode);
}

int file_replace(struct volume *volume, inode_id id, const struct blob *blob)
{
    struct op op = {.volume = volume, .reserve = blob->size ? RESERVE_ALL : RESERVE_SOME};
    while (op_attempt(&op))
        op.result = replace_contents(volume, id, blob);
    return op.result;
}

void file_expect_write(struct volume *volume, size_t size)
{
    struct store *store = &volume->store;
    if (size < SEGMENT_UNITS * UNIT_BYTES)
        return;
    store_lock(store);
    if (store->mode != STORE_READ && !store->failure)
        space_reserve_ahead(&store->space, size / UNIT_BYTES);
    store_unlock(store);
}

static int write_encoded(struct volume *volume, inode_id id, uint64_t offset,
                         const struct encoded *encoded)
{
    struct inode inode;
    TRY(open_for_change(volume, id, WRITE_QUIET, &inode));
    size_t size = get32(encoded->extent.length);
    if (offset % PAGE_BYTES || offset < inode_size(&inode) || offset >= MAX_FILE_BYTES ||
        offset % CHUNK_BYTES + size > CHUNK_BYTES || offset + size <= INODE_BODY_BYTES) {
        TRY(data_write_range(volume, &inode, offset, encoded->plain, size,
                             size == CHUNK_BYTES ? encoded : NULL));
    } else {
        TRY(data_resize(volume, &inode, offset + size));
        TRY(data_store(volume, &inode, offset / PAGE_BYTES, encoded));
    }
    return inode_write(volume, &inode);
}

int file_write_encoded(struct volume *volume, inode_id id, uint64_t offset,
                       const struct encoded *encoded)
{
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    while (op_attempt(&op))
        op.result = write_encoded(volume, id, offset, encoded);
    volume->hooks->wrote(volume);
    return op.result;
}

static int share(struct volume *volume, const struct file_copy *copy, uint64_t *done)
{
    struct inode from, to;
    TRY(inode_read(volume, copy->from, &from));
    TRY(data_check_regular(&from));
    TRY(open_for_change(volume, copy->to, WRITE_NOW, &to));
    const uint64_t left = inode_size(&from) - min_u64(copy->from_offset, inode_size(&from));
    TRY(share_range(volume, copy->from == copy->to ? &to : &from, copy->from_offset, &to,
                    copy->to_offset, min_u64(copy->size, left), done));
    return *done ? inode_write(volume, &to) : 0;
}

int file_share(struct volume *volume, const struct file_copy *copy, uint64_t *done)
{
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    *done = 0;
    while (!store_is_format1(&volume->store) && op_attempt(&op))
        op.result = share(volume, copy, done);
    return op.result;
}

static int check_fits(struct store *store, const struct inode *inode, uint64_t length)
{
    uint64_t capacity = space_capacity(store->device, &store->super);
    uint64_t available = capacity - min_u64(capacity, store->space.map.used);
    return length / UNIT_BYTES <= available + get64(inode->disk.units) ? 0 : -ENOSPC;
}

static int allocate(struct volume *volume, inode_id id, int mode, uint64_t offset, uint64_t length)
{
    struct inode inode;
    TRY(open_for_change(volume, id, WRITE_NOW, &inode));
    if (!(mode & FALLOC_FL_PUNCH_HOLE)) {
        if (offset + length > MAX_FILE_BYTES)
            return -EFBIG;
        TRY(check_fits(&volume->store, &inode, length));
    }
    if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        TRY(data_punch(volume, &inode, offset, offset + length));
    if (!(mode & FALLOC_FL_KEEP_SIZE) && offset + length > inode_size(&inode))
        TRY(data_resize(volume, &inode, offset + length));
    return inode_write(volume, &inode);
}

int file_allocate(struct volume *volume, inode_id id, int mode, uint64_t offset, uint64_t length)
{
    bool punch = mode == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
    if (!punch && (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_ZERO_RANGE)))
        return -EOPNOTSUPP;
    if (length == 0 || offset > INT64_MAX || length > INT64_MAX)
        return -EINVAL;
    struct op op = {.volume = volume, .reserve = punch ? RESERVE_MOST : RESERVE_ALL};
    while (op_attempt(&op))
        op.result = allocate(volume, id, mode, offset, length);
    volume->hooks->wrote(volume);
    return op.result;
}

/* Advances *at. Returns -EAGAIN if it has not reached a hole yet. */
static int seek(struct volume *volume, inode_id id, int whence, uint64_t *at)
{
    struct inode inode;
    TRY(inode_read(volume, id, &inode));
    TRY(data_check_regular(&inode));
    const uint64_t size = inode_size(&inode);
    if (*at >= size)
        return -ENXIO;
    if (inode.disk.layout == LAYOUT_INLINE) {
        *at = whence == SEEK_HOLE ? size : *at;
        return 0;
    }
    for (unsigned i = 0; i < SEEK_BATCH; i++) {
        struct extent extent;
        int err = extent_from(&volume->store, &inode, *at / PAGE_BYTES, &extent);
        if (err && err != -ENOENT)
            return err;
        if (whence == SEEK_DATA) {
            *at = err ? size : max_u64(*at, extent_start(&extent));
            return *at < size ? 0 : -ENXIO;
        }
        if (err || extent_start(&extent) > *at)
            return 0;
        *at = min_u64(size, extent_end_page(&extent) * PAGE_BYTES);
        if (*at == size)
            return 0;
    }
    return -EAGAIN;
}

int file_seek(struct volume *volume, inode_id id, uint64_t offset, int whence, uint64_t *found)
{
    int err = whence == SEEK_DATA || whence == SEEK_HOLE ? -EAGAIN : -EINVAL;
    for (*found = offset; err == -EAGAIN;) {
        struct query query = {.store = &volume->store};
        while (query_attempt(&query)) {
            query.result = seek(volume, id, whence, found);
            query_note_progress(&query, *found);
        }
        err = query.result;
    }
    return err;
}
