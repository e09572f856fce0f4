#include "store/host.h"

#include "store/lock.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

struct host {
    struct device device;
    int fd;
    bool no_unshare, no_fallocate, no_punch;
};

/* Quotas and file size limits are all "no space" to the user of the image. */
static int write_error(void)
{
    return errno == EDQUOT || errno == EFBIG ? -ENOSPC : last_error();
}

static int host_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t got =
            pread(host_fd(device), (char *)buffer + done, size - done, (off_t)(offset + done));
        if (got > 0)
            done += (size_t)got;
        else if (got == 0 || errno != EINTR)
            return got == 0 ? -EIO : last_error();
    }
    return 0;
}

static int host_write(struct device *device, const struct iovec *parts, int count, uint64_t offset)
{
    size_t skip = 0; /* bytes of parts[0] already written */
    while (count > 0) {
        ssize_t put = skip ? pwrite(host_fd(device), (char *)parts->iov_base + skip,
                                    parts->iov_len - skip, (off_t)offset)
                           : pwritev(host_fd(device), parts, count, (off_t)offset);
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

static int host_flush(struct device *device)
{
    return fdatasync(host_fd(device)) == 0 ? 0 : write_error();
}

static int allocate(struct host *host, int mode, uint64_t offset, uint64_t size)
{
    while (fallocate(host->fd, mode, (off_t)offset, (off_t)size) != 0)
        if (errno != EINTR)
            return errno == ENOSYS ? -EOPNOTSUPP : write_error();
    return 0;
}

/* Without fallocate the only way to claim space is to write it, and then no hole is ever punched.
 */
static int append_zeros(struct device *device, uint64_t end)
{
    static const char zeros[64 * 1024];
    while (device->length < end) {
        size_t size = min_u64(sizeof zeros, end - device->length);
        TRY(device_write(device, zeros, size, device->length));
        device->length += size;
    }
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

static int claim(struct host *host, uint64_t offset, uint64_t size)
{
    /* Blocks that cp has shared with a copy need new space when they are written. */
    int err =
        host->no_unshare ? -EOPNOTSUPP : allocate(host, FALLOC_FL_UNSHARE_RANGE, offset, size);
    host->no_unshare = err == -EOPNOTSUPP || err == -EINVAL;
    if (host->no_unshare)
        err = allocate(host, 0, offset, size);
    /* A full XFS refuses even what the file has already. */
    bool needless = err == -ENOSPC && offset + size <= host->device.length &&
                    is_owned(host->fd, offset, offset + size);
    return needless ? 0 : err;
}

static int host_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    struct host *host = (struct host *)device;
    if (device->fixed)
        return offset + size <= device->length ? 0 : -ENOSPC;
    int err = host->no_fallocate ? -EOPNOTSUPP : claim(host, offset, size);
    if (err == -EOPNOTSUPP) {
        host->no_fallocate = true;
        return append_zeros(device, offset + size);
    }
    /* A call that fails can still have grown the file. */
    struct stat status;
    if (!err)
        device->length = max_u64(device->length, offset + size);
    else if (fstat(host->fd, &status) == 0)
        device->length = (uint64_t)status.st_size;
    return err;
}

static int host_discard(struct device *device, uint64_t offset, uint64_t size)
{
    struct host *host = (struct host *)device;
    if (device->fixed || host->no_fallocate || host->no_punch)
        return 0;
    int err = allocate(host, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
    host->no_punch = err == -EOPNOTSUPP;
    return host->no_punch ? 0 : err;
}

static int host_shorten(struct device *device, uint64_t length)
{
    if (device->fixed)
        return 0;
    if (ftruncate(host_fd(device), (off_t)length) != 0)
        return last_error();
    device->length = length;
    return 0;
}

static uint64_t host_room(struct device *device)
{
    struct stat file;
    struct statvfs host;
    if (device->fixed || fstat(host_fd(device), &file) != 0 ||
        fstatvfs(host_fd(device), &host) != 0)
        return device->length;
    if (host.f_blocks == 0)
        return UINT64_MAX; /* the host states no size */
    return min_u64((uint64_t)file.st_blocks * 512, (uint64_t)file.st_size) +
           (uint64_t)host.f_bavail * host.f_frsize;
}

static uint64_t host_skip_hole(struct device *device, uint64_t offset)
{
    off_t data = lseek(host_fd(device), (off_t)offset, SEEK_DATA);
    return data >= 0 ? (uint64_t)data : errno == ENXIO ? UINT64_MAX : offset;
}

static void host_close(struct device *device)
{
    close(host_fd(device));
    free(device);
}

static const struct device_ops host_ops = {
    .read = host_read,
    .write = host_write,
    .flush = host_flush,
    .reserve = host_reserve,
    .discard = host_discard,
    .shorten = host_shorten,
    .room = host_room,
    .skip_hole = host_skip_hole,
    .close = host_close,
};

int host_fd(const struct device *device)
{
    return ((const struct host *)device)->fd;
}

int host_adopt(int fd, struct device **device)
{
    signal(SIGXFSZ, SIG_IGN); /* a file size limit should fail the write, not end the process */
    struct stat status;
    off_t length = lseek(fd, 0, SEEK_END);
    struct host *host = length >= 0 && fstat(fd, &status) == 0 ? calloc(1, sizeof *host) : NULL;
    if (!host) {
        int err = last_error();
        close(fd);
        return err;
    }
    host->fd = fd;
    host->device = (struct device){&host_ops, (uint64_t)length, S_ISBLK(status.st_mode)};
    *device = &host->device;
    return 0;
}

int host_open(const char *path, bool writable, struct device **device, struct error *error)
{
    int fd;
    TRY(lock_open(path, writable, &fd, error));
    return error_from(error, host_adopt(fd, device));
}
