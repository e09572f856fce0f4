#include "store/lock.h"

#include "base/clock.h"
#include "base/descriptor.h"
#include "format/checksum.h"
#include "format/geometry.h"
#include "store/blockdev.h"
#include "store/holder.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/vfs.h>
#include <unistd.h>

/* How long a holder that is not mounted here may take to say that it is closing. */
#define GRACE_NS (3 * NS_PER_SECOND)

/* A holder says these things with a lock on the byte at that offset. They lie apart, or the kernel
 * would merge them. */
enum mark {
    MARK_CLOSING,
    MARK_READING = 2, /* a block device */
    MARK_WRITER = 4,  /* exclusive */
    MARK_READER = 6,
    MARK_SERVED = 8,
};

/* One attempt to lock an image. */
struct attempt {
    const char *path;
    enum lock_access access;
    bool writable;
    int fd;
    struct stat image;
    uint32_t version; /* 0 if it is no image, or not a file */
    struct lock *lock;
    struct error *error;
};

/* These two return -EAGAIN if someone is in the way. */

static int lock_bytes(int fd, short type, off_t start, off_t length)
{
    struct flock range = {.l_type = type, .l_start = start, .l_len = length};
    if (fcntl(fd, F_OFD_SETLK, &range) == 0)
        return 0;
    return errno == EACCES || errno == EINTR ? -EAGAIN : last_error();
}

static int lock_file(int fd, bool exclusive)
{
    if (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0)
        return 0;
    return errno == EINTR ? -EAGAIN : last_error();
}

void lock_drop(int fd)
{
    flock(fd, LOCK_UN);
    lock_bytes(fd, F_UNLCK, 0, 0);
}

static void set_mark(int fd, enum mark mark)
{
    /* If the host has no such locks, others still wait for GRACE_NS. */
    (void)lock_bytes(fd, F_RDLCK, mark, 1);
}

/* NFS shows a flock as a lock on all bytes, which the length tells from a mark. */
static bool has_mark(int fd, enum mark mark)
{
    struct flock probe = {.l_type = F_WRLCK, .l_start = mark, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &probe) == 0 && probe.l_type != F_UNLCK && probe.l_len == 1;
}

void lock_mark_closing(int fd)
{
    set_mark(fd, MARK_CLOSING);
}

void lock_mark_served(int fd)
{
    set_mark(fd, MARK_SERVED);
}

bool lock_has_writer(int fd)
{
    struct flock probe = {.l_type = F_RDLCK, .l_start = MARK_WRITER, .l_len = 1};
    if (fcntl(fd, F_OFD_GETLK, &probe) == 0 && probe.l_type != F_UNLCK)
        return true;
    const int err = lock_file(fd, false);
    flock(fd, LOCK_UN);
    return err == -EAGAIN;
}

bool lock_has_readers(int fd)
{
    return has_mark(fd, MARK_READER);
}

static void pause_briefly(void)
{
    nanosleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
}

static int refuse(const struct attempt *attempt, int fd)
{
    struct holder holder;
    const bool by_writer = lock_has_writer(fd);
    holder_find(fd, &attempt->image, by_writer, &holder);
    const int err = holder_explain(&holder, attempt->error);
    const struct error cause = *attempt->error;
    if (attempt->version == 1 && attempt->access != LOCK_ALONE && attempt->writable != by_writer)
        error_format(attempt->error,
                     "%s; after 'btreefsctl upgrade' it can be read while it is written",
                     cause.text);
    if (attempt->version > 1 && attempt->access == LOCK_ALONE && !by_writer)
        error_format(attempt->error, "%s; this cannot be done while it has readers", cause.text);
    return err;
}

static bool is_in_the_way(const struct mount_info *mount, const void *context)
{
    const struct attempt *attempt = context;
    return mount->whole && (!mount->read_only || (attempt->writable && !attempt->lock->shared)) &&
           is_same_file(mount->image, &attempt->image);
}

/* True if a mount stands in the way, which no waiting will change. */
static bool is_mounted(const struct attempt *attempt)
{
    struct mount_info mount;
    return mounts_search(0, is_in_the_way, attempt, &mount) > 0;
}

/* After a try that gave `err`: returns -EAGAIN once it is time for the next. */
static int wait_or_refuse(const struct attempt *attempt, int fd, int err, uint64_t *deadline)
{
    if (err && err != -EAGAIN)
        return ERROR_SET(attempt->error, err,
                         "cannot lock it (%s); the host filesystem must support locks",
                         error_text(err));
    if (!err)
        return 0;
    if (has_mark(fd, MARK_CLOSING))
        *deadline = clock_ns() + GRACE_NS;
    else if (is_mounted(attempt) || clock_ns() > *deadline)
        return refuse(attempt, fd);
    pause_briefly();
    return -EAGAIN;
}

/* ---- The image itself ---- */

static uint32_t read_version(const struct attempt *attempt)
{
    uint32_t version = 0;
    for (unsigned copy = 0; copy < SUPER_COPIES && version < 2; copy++) {
        struct disk_super super;
        if (S_ISREG(attempt->image.st_mode) &&
            pread(attempt->fd, &super, sizeof super, (off_t)super_offset(copy)) == sizeof super &&
            memcmp(super.magic, FORMAT_MAGIC, sizeof super.magic) == 0 &&
            get64(super.sum) == checksum_super(&super))
            version = get32(super.version);
    }
    return version;
}

/* True for the hosts on which a flock is known to leave locks on bytes alone. */
static bool keeps_flock_apart(int fd)
{
    static const uint32_t kinds[] = {EXT4_SUPER_MAGIC,      BTRFS_SUPER_MAGIC, TMPFS_MAGIC,
                                     OVERLAYFS_SUPER_MAGIC, F2FS_SUPER_MAGIC,  0x58465342 /* XFS */,
                                     0x2fc12fc1 /* ZFS */,  0x00c36400 /* CephFS */};
    struct statfs host = {0};
    fstatfs(fd, &host);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if ((uint32_t)host.f_type == kinds[i])
            return true;
    return false;
}

static int try_shared(const struct attempt *attempt)
{
    if (!attempt->writable)
        return lock_bytes(attempt->fd, F_RDLCK, MARK_READER, 1);
    TRY(lock_bytes(attempt->fd, F_WRLCK, MARK_WRITER, 1));
    /* For flock(1), and for programs that know only format 1. */
    return keeps_flock_apart(attempt->fd) ? lock_file(attempt->fd, true) : 0;
}

static int try_whole(const struct attempt *attempt)
{
    TRY(lock_file(attempt->fd, attempt->writable));
    /* Even in format 1, since this writer may upgrade the image. */
    const bool shared_by_others =
        attempt->writable &&
        lock_bytes(attempt->fd, F_WRLCK, MARK_WRITER, MARK_READER - MARK_WRITER + 1) == -EAGAIN;
    return shared_by_others ? -EAGAIN : 0;
}

static int try_image(struct attempt *attempt)
{
    attempt->version = read_version(attempt);
    int err = -EOPNOTSUPP;
    if (attempt->version > 1 && attempt->access != LOCK_ALONE)
        err = try_shared(attempt);
    attempt->lock->shared = err != -EOPNOTSUPP && err != -EINVAL && err != -ENOSYS;
    if (!attempt->lock->shared)
        err = try_whole(attempt);
    /* Until now it could be upgraded, or made anew. */
    if (!err && (read_version(attempt) > 1) != (attempt->version > 1))
        err = -EAGAIN;
    if (err)
        lock_drop(attempt->fd);
    return err;
}

/* A daemon that is mounted nowhere is about to say that it is closing. */
static bool was_just_unmounted(const struct attempt *attempt)
{
    struct holder holder;
    if (is_mounted(attempt))
        return false;
    holder_find(attempt->fd, &attempt->image, true, &holder);
    return holder.pid && holder.place == HOLDER_UNMOUNTED;
}

static void await_last_commit(const struct attempt *attempt)
{
    const int fd = attempt->fd;
    if (!has_mark(fd, MARK_SERVED))
        return;
    const uint64_t deadline = was_just_unmounted(attempt) ? clock_ns() + GRACE_NS : 0;
    while (has_mark(fd, MARK_SERVED) && (has_mark(fd, MARK_CLOSING) || clock_ns() < deadline))
        pause_briefly();
}

static int acquire_image(struct attempt *attempt)
{
    int err = -EAGAIN;
    for (uint64_t deadline = clock_ns() + GRACE_NS; err == -EAGAIN;)
        err = wait_or_refuse(attempt, attempt->fd, try_image(attempt), &deadline);
    if (!err && attempt->lock->shared && !attempt->writable)
        await_last_commit(attempt);
    return err;
}

/* ---- The aliases of a block device ---- */

/* Takes over `fd`, which may be -1 for an alias that is out of reach. */
static int acquire_alias(const struct attempt *attempt, int fd, bool exclusive)
{
    if (fd < 0)
        return 0;
    attempt->lock->aliases[attempt->lock->count++] = fd;
    int err = -EAGAIN;
    for (uint64_t deadline = clock_ns() + GRACE_NS; err == -EAGAIN;)
        err = wait_or_refuse(attempt, fd, lock_file(fd, exclusive), &deadline);
    return err;
}

/* Images in different parts of one file may be used at once. The one at its start is also the image
 * that the file itself is. */
static int acquire_backing_files(const struct attempt *attempt)
{
    const struct lock *lock = attempt->lock;
    struct blockdev_range range;
    uint64_t start = 0, length = 0;
    for (int fd = attempt->fd; lock->count + 1 < COUNT_OF(lock->aliases) &&
                               (fd = blockdev_open_backing(fd, attempt->writable, &range)) >= 0;) {
        start += range.start;
        length = length ? length : range.length;
        TRY(acquire_alias(attempt, fd, attempt->writable && start == 0));
        if (lock_bytes(fd, attempt->writable ? F_WRLCK : F_RDLCK, (off_t)start, (off_t)length) ==
            -EAGAIN)
            return refuse(attempt, fd);
    }
    return 0;
}

/* Any btreefs writer in sight has let go of its locks by now, and its claim is about to follow. */
static int claim(const struct attempt *attempt, int directory)
{
    const uint64_t deadline = clock_ns() + GRACE_NS / 10;
    for (;; pause_briefly()) {
        int fd = open(attempt->path, O_RDONLY | O_EXCL | O_CLOEXEC);
        if (fd >= 0) {
            attempt->lock->aliases[attempt->lock->count++] = fd;
            return 0;
        }
        if (errno != EBUSY)
            return error_from(attempt->error, last_error());
        if (!attempt->writable &&
            (has_mark(attempt->fd, MARK_READING) || has_mark(directory, MARK_READING)))
            return 0;
        if (clock_ns() > deadline)
            return ERROR_SET(attempt->error, -EBUSY,
                             "the device is mounted or in use, perhaps in another container");
    }
}

static int acquire_block_device(const struct attempt *attempt)
{
    const int directory = blockdev_open_directory(attempt->image.st_rdev);
    TRY(acquire_alias(attempt, directory, attempt->writable));
    TRY(acquire_alias(attempt, blockdev_open_disk_directory(attempt->image.st_rdev), false));
    TRY(acquire_backing_files(attempt));
    TRY(claim(attempt, directory));
    if (!attempt->writable) {
        set_mark(attempt->fd, MARK_READING);
        set_mark(directory, MARK_READING);
    }
    return 0;
}

/* ---- Opening ---- */

static int check_kind(const struct attempt *attempt)
{
    const mode_t mode = attempt->image.st_mode;
    struct mount_info mount;
    if (S_ISDIR(mode) && mounts_find_point(attempt->path, &mount) == 0)
        return ERROR_SET(attempt->error, -EISDIR, "is a mount point, not an image; %sgive %s",
                         attempt->writable && !mount.read_only ? "unmount it first, and " : "",
                         mount.image);
    if (S_ISDIR(mode))
        return ERROR_SET(attempt->error, -EISDIR, "is a directory, not an image");
    if (!S_ISREG(mode) && !S_ISBLK(mode))
        return ERROR_SET(attempt->error, -EINVAL, "is not a regular file or a block device");
    return 0;
}

static int open_image(struct attempt *attempt)
{
    if (stat(attempt->path, &attempt->image) != 0)
        return error_from(attempt->error, last_error());
    TRY(check_kind(attempt));
    /* Such a device can be opened for writing; only the writes fail. */
    if (attempt->writable && S_ISBLK(attempt->image.st_mode) &&
        blockdev_is_read_only(attempt->path))
        return ERROR_SET(attempt->error, -EROFS, "is a read-only block device");
    attempt->fd =
        descriptor_lift(open(attempt->path, (attempt->writable ? O_RDWR : O_RDONLY) | O_CLOEXEC));
    if (attempt->fd < 0 || fstat(attempt->fd, &attempt->image) != 0)
        return error_from(attempt->error, last_error());
    return check_kind(attempt);
}

/* Returns -ESTALE if another file took the image's name while this one waited for the lock. */
static int open_and_lock(struct attempt *attempt)
{
    TRY(open_image(attempt));
    TRY(acquire_image(attempt));
    if (S_ISBLK(attempt->image.st_mode))
        TRY(acquire_block_device(attempt));
    return is_same_file(attempt->path, &attempt->image) ? 0 : error_from(attempt->error, -ESTALE);
}

int lock_take(const char *path, enum lock_access access, int *fd, struct lock *lock,
              struct error *error)
{
    int err = -ESTALE;
    *lock = (struct lock){0};
    for (int count = 0; count < 3 && err == -ESTALE; count++) {
        struct attempt attempt = {.path = path,
                                  .access = access,
                                  .writable = access != LOCK_TO_READ,
                                  .fd = -1,
                                  .lock = lock,
                                  .error = error};
        err = open_and_lock(&attempt);
        *fd = attempt.fd;
        if (err && attempt.fd >= 0)
            lock_release(attempt.fd, lock);
    }
    return err;
}

void lock_release(int fd, struct lock *lock)
{
    /* The reverse of the order of taking, so that whoever gets one lock finds the next one free. */
    while (lock->count > 0)
        close(lock->aliases[--lock->count]);
    close(fd);
}
