#include "store/hostfile.h"

#include "base/blocking.h"
#include "format/layout.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

static uint8_t zeros[64 * 1024];

void hostfile_init(struct hostfile *file, int fd, const struct stat *status)
{
    const bool sparse = status->st_blocks * 512 < status->st_size;
    *file = (struct hostfile){.fd = fd, .sparse_end = sparse ? (uint64_t)status->st_size : 0};
    pthread_rwlock_init(&file->in_flight, NULL);
}

void hostfile_destroy(struct hostfile *file)
{
    pthread_rwlock_destroy(&file->in_flight);
}

int hostfile_read(const struct hostfile *file, void *buffer, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(file->fd, (char *)buffer + done, size - done, (off_t)(offset + done));
        if (got > 0)
            done += (size_t)got;
        else if (got == 0 || errno != EINTR)
            return got == 0 ? -EIO : last_error();
    }
    return 0;
}

static int write_error(void)
{
    return errno == EDQUOT || errno == EFBIG ? -ENOSPC : last_error();
}

static int write_all(int fd, const struct iovec *parts, int count, uint64_t offset)
{
    size_t skip = 0; /* bytes of parts[0] already written */
    while (count > 0) {
        ssize_t put =
            skip ? pwrite(fd, (char *)parts->iov_base + skip, parts->iov_len - skip, (off_t)offset)
                 : pwritev(fd, parts, count, (off_t)offset);
        if (put < 0 && errno == EINTR)
            continue;
        if (put <= 0)
            return put == 0 ? -EIO : write_error();
        offset += (uint64_t)put;
        for (skip += (size_t)put; count > 0 && skip >= parts->iov_len; parts++, count--)
            skip -= parts->iov_len;
    }
    return 0;
}

static int flush(const struct hostfile *file)
{
    TRY(file->flush_error);
    return fdatasync(file->fd) == 0 ? 0 : write_error();
}

int hostfile_write(struct hostfile *file, const struct iovec *parts, int count, uint64_t offset)
{
    pthread_rwlock_rdlock(&file->in_flight);
    int err = write_all(file->fd, parts, count, offset);
    pthread_rwlock_unlock(&file->in_flight);
    return err;
}

int hostfile_flush(struct hostfile *file)
{
    pthread_rwlock_rdlock(&file->in_flight);
    int err = flush(file);
    pthread_rwlock_unlock(&file->in_flight);
    return err;
}

/* ---- With fallocate ---- */

static int allocate(const struct hostfile *file, int mode, uint64_t offset, uint64_t size)
{
    while (fallocate(file->fd, mode, (off_t)offset, (off_t)size) != 0)
        if (errno != EINTR)
            return errno == ENOSYS ? -EOPNOTSUPP : write_error();
    return 0;
}

/* True if the host says that the file has blocks of its own for the whole range. */
static bool is_owned(int fd, uint64_t offset, uint64_t end)
{
    while (offset < end) {
        union {
            struct fiemap map;
            uint8_t room[sizeof(struct fiemap) + sizeof(struct fiemap_extent)];
        } query = {.room = {0}};
        query.map.fm_start = offset;
        query.map.fm_length = end - offset;
        query.map.fm_extent_count = 1;
        const struct fiemap_extent *extent = query.map.fm_extents;
        if (ioctl(fd, FS_IOC_FIEMAP, &query) != 0 || query.map.fm_mapped_extents == 0 ||
            (extent->fe_flags & FIEMAP_EXTENT_SHARED) || extent->fe_logical > offset ||
            extent->fe_logical + extent->fe_length <= offset)
            return false;
        offset = extent->fe_logical + extent->fe_length;
    }
    return true;
}

static int preallocate(struct hostfile *file, uint64_t offset, uint64_t size, uint64_t length)
{
    /* Blocks that cp has shared with a copy need new space when they are written. */
    int err =
        file->no_unshare ? -EOPNOTSUPP : allocate(file, FALLOC_FL_UNSHARE_RANGE, offset, size);
    file->no_unshare = err == -EOPNOTSUPP || err == -EINVAL;
    if (file->no_unshare)
        err = allocate(file, 0, offset, size);
    /* A full XFS refuses even what the file has already. */
    bool needless =
        err == -ENOSPC && offset + size <= length && is_owned(file->fd, offset, offset + size);
    return needless ? 0 : err;
}

int hostfile_punch(struct hostfile *file, uint64_t offset, uint64_t size)
{
    if (file->no_fallocate || file->no_punch)
        return 0;
    int err = allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
    file->no_punch = err == -EOPNOTSUPP;
    return file->no_punch ? 0 : err;
}

/* ---- Without ---- */

static int write_zeros(int fd, uint64_t at, uint64_t end)
{
    for (; at < end; at += sizeof zeros)
        TRY(write_all(fd, &(struct iovec){zeros, min_u64(sizeof zeros, end - at)}, 1, at));
    return 0;
}

/* Such a host does not say where its holes are, but they are among the pages of zeros. */
static int fill_holes(int fd, uint64_t offset, uint64_t end)
{
    for (uint64_t at = offset; at < end; at += PAGE_BYTES) {
        uint8_t page[PAGE_BYTES];
        const size_t size = min_u64(PAGE_BYTES, end - at);
        if (pread(fd, page, size, (off_t)at) != (ssize_t)size)
            return -EIO;
        if (memcmp(page, zeros, size) == 0)
            TRY(write_zeros(fd, at, at + size));
    }
    return 0;
}

static int write_and_flush_zeros(struct hostfile *file, uint64_t offset, uint64_t end,
                                 uint64_t length)
{
    file->flush_error = flush(file);
    TRY(file->flush_error);
    int err = fill_holes(file->fd, offset, min_u64(end, min_u64(length, file->sparse_end)));
    if (!err)
        err = write_zeros(file->fd, length, end);
    const int flushed = flush(file);
    err = err ? err : flushed;
    /* What the host has refused would pass for reserved later. */
    if (err && end > length && ftruncate(file->fd, (off_t)length) != 0)
        file->sparse_end = UINT64_MAX;
    return err;
}

static int reserve_by_writing(struct hostfile *file, uint64_t offset, uint64_t end, uint64_t length)
{
    if (end <= length && offset >= file->sparse_end)
        return 0;
    blocking_announce();
    pthread_rwlock_wrlock(&file->in_flight);
    int err = write_and_flush_zeros(file, offset, end, length);
    pthread_rwlock_unlock(&file->in_flight);
    return err;
}

int hostfile_reserve(struct hostfile *file, uint64_t offset, uint64_t size, uint64_t *length)
{
    int err = file->no_fallocate ? -EOPNOTSUPP : preallocate(file, offset, size, *length);
    file->no_fallocate = err == -EOPNOTSUPP;
    if (file->no_fallocate)
        err = reserve_by_writing(file, offset, offset + size, *length);
    /* A call that fails can still have grown the file. */
    struct stat status;
    if (!err)
        *length = max_u64(*length, offset + size);
    else if (fstat(file->fd, &status) == 0)
        *length = (uint64_t)status.st_size;
    return err;
}
