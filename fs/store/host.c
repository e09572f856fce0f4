#include "store/host.h"

#include "base/blocking.h"
#include "format/geometry.h"
#include "store/combiner.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/vfs.h>
#include <unistd.h>

struct host {
    struct device device;
    struct hostfile file;
    struct combiner *combiner; /* may be NULL */
    struct lock lock;
    bool named; /* it is a regular file that had a name when it was opened */
    bool on_nfs, unlock_on_close;
    bool in_memory; /* reading it never waits */
    atomic_bool no_nowait;
};

static struct hostfile *file_of(struct device *device)
{
    return &((struct host *)device)->file;
}

/* Reads what the host has in its cache, and announces a wait if that is not all. */
static size_t read_cached(struct host *host, void *buffer, size_t size, uint64_t offset)
{
    if (host->in_memory || !blocking_is_watched())
        return 0;
    ssize_t got = -1;
    if (!host->no_nowait) {
        got = preadv2(host->file.fd, &(struct iovec){buffer, size}, 1, (off_t)offset, RWF_NOWAIT);
        if (got < 0 && (errno == EOPNOTSUPP || errno == ENOSYS || errno == EINVAL))
            host->no_nowait = true;
    }
    if (got != (ssize_t)size)
        blocking_announce();
    return got > 0 ? (size_t)got : 0;
}

static int host_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    struct host *host = (struct host *)device;
    if (host->combiner)
        return combiner_read(host->combiner, buffer, size, offset);
    const size_t done = read_cached(host, buffer, size, offset);
    return hostfile_read(&host->file, (char *)buffer + done, size - done, offset + done);
}

static int host_write(struct device *device, const struct iovec *parts, int count, uint64_t offset)
{
    struct host *host = (struct host *)device;
    return host->combiner ? combiner_write(host->combiner, parts, count, offset)
                          : hostfile_write(&host->file, parts, count, offset);
}

static int drain(struct device *device, uint64_t offset, uint64_t size)
{
    struct host *host = (struct host *)device;
    return host->combiner ? combiner_drain(host->combiner, offset, size) : 0;
}

static int host_flush(struct device *device)
{
    TRY(drain(device, 0, UINT64_MAX));
    return hostfile_flush(file_of(device));
}

static int host_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    if (device->fixed)
        return offset + size <= device->length ? 0 : -ENOSPC;
    uint64_t length = device->length;
    int err = hostfile_reserve(file_of(device), offset, size, &length);
    device->length = length;
    device->grows_slowly = file_of(device)->no_fallocate;
    return err;
}

static int host_discard(struct device *device, uint64_t offset, uint64_t size)
{
    TRY(drain(device, offset, size));
    return device->fixed ? 0 : hostfile_punch(file_of(device), offset, size);
}

static int host_shorten(struct device *device, uint64_t length)
{
    if (device->fixed)
        return 0;
    if (ftruncate(host_fd(device), (off_t)length) != 0)
        return last_error();
    if (((struct host *)device)->combiner)
        combiner_cut(((struct host *)device)->combiner, length);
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
    if (drain(device, 0, UINT64_MAX) != 0)
        return offset;
    off_t data = lseek(host_fd(device), (off_t)offset, SEEK_DATA);
    return data >= 0 ? (uint64_t)data : errno == ENXIO ? UINT64_MAX : offset;
}

/* An NFS client renames a file that is deleted while it is open. */
static bool is_hidden_by_nfs(int fd)
{
    char self[64], path[PATH_MAX];
    snprintf(self, sizeof self, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(self, path, sizeof path - 1);
    path[length > 0 ? length : 0] = 0;
    const char *name = strrchr(path, '/');
    return name && strncmp(name, "/.nfs", 5) == 0 && strspn(name + 5, "0123456789abcdef") >= 16;
}

static int host_check(struct device *device)
{
    const struct host *host = (const struct host *)device;
    struct statx status;
    if (!host->named)
        return 0;
    /* Asking for times too would make NFS write everything back first. */
    if (statx(host->file.fd, "", AT_EMPTY_PATH, STATX_NLINK | STATX_SIZE, &status) != 0)
        return errno == ESTALE || errno == ENOENT ? ERR_IMAGE_GONE : 0;
    const bool gone = status.stx_nlink == 0 || status.stx_size < super_offset(SUPER_COPIES - 1) ||
                      (host->on_nfs && is_hidden_by_nfs(host->file.fd));
    return gone ? ERR_IMAGE_GONE : 0;
}

static int host_lock(struct device *device, int command, struct flock *range)
{
    while (fcntl(host_fd(device), command, range) != 0)
        if (errno != EINTR)
            return last_error();
    return 0;
}

static void host_measure(struct device *device)
{
    const off_t length = lseek(host_fd(device), 0, SEEK_END); /* NFS asks the server for this */
    if (length >= 0 && (uint64_t)length > device->length)
        device->length = (uint64_t)length;
}

static void host_close(struct device *device)
{
    if (((struct host *)device)->unlock_on_close)
        lock_drop(host_fd(device));
    combiner_free(((struct host *)device)->combiner);
    hostfile_destroy(file_of(device));
    lock_release(host_fd(device), &((struct host *)device)->lock);
    free(device->path);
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
    .check = host_check,
    .lock = host_lock,
    .measure = host_measure,
    .close = host_close,
};

int host_fd(const struct device *device)
{
    return ((const struct host *)device)->file.fd;
}

bool host_has_nfs_readers(const struct device *device)
{
    return ((const struct host *)device)->on_nfs && lock_has_readers(host_fd(device));
}

void host_unlock_on_close(struct device *device)
{
    ((struct host *)device)->unlock_on_close = true;
}

void host_combine_writes(struct device *device)
{
    struct host *host = (struct host *)device;
    if (!device->fixed)
        host->combiner = combiner_new(&host->file, device->length);
}

void host_forget(struct device *device)
{
    struct host *host = (struct host *)device;
    lock_release(host->file.fd, &host->lock);
    host->file.fd = -1;
}

int host_adopt(int fd, struct device **device)
{
    struct stat status;
    off_t length = lseek(fd, 0, SEEK_END);
    struct host *host = length >= 0 && fstat(fd, &status) == 0 ? calloc(1, sizeof *host) : NULL;
    if (!host) {
        int err = last_error();
        close(fd);
        return err;
    }
    struct statfs kind = {0};
    fstatfs(fd, &kind);
    hostfile_init(&host->file, fd, &status);
    host->named = S_ISREG(status.st_mode) && status.st_nlink > 0;
    host->on_nfs = kind.f_type == NFS_SUPER_MAGIC;
    host->in_memory = S_ISREG(status.st_mode) && kind.f_type == TMPFS_MAGIC;
    host->device.ops = &host_ops;
    host->device.length = (uint64_t)length;
    host->device.fixed = S_ISBLK(status.st_mode);
    *device = &host->device;
    return 0;
}

int host_open(const char *path, enum lock_access access, struct device **device,
              struct error *error)
{
    int fd;
    struct lock lock;
    TRY(lock_take(path, access, &fd, &lock, error));
    const int err = host_adopt(fd, device);
    if (err) {
        lock_release(-1, &lock);
        return error_from(error, err);
    }
    ((struct host *)*device)->lock = lock;
    (*device)->shared = lock.shared;
    if (((*device)->path = strdup(path)) != NULL)
        return 0;
    device_close(*device);
    return error_from(error, -ENOMEM);
}
