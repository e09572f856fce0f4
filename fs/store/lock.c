#include "store/lock.h"

#include "base/clock.h"
#include "base/descriptor.h"
#include "store/blockdev.h"
#include "store/holder.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

/* How long a holder that is not mounted here may take to say that it is closing. */
#define GRACE_NS (3 * NS_PER_SECOND)

/* A holder says these things with a shared lock on the byte at that offset. */
enum mark {
    MARK_CLOSING,
    MARK_READING = 2, /* on a block device. Apart, or the kernel would merge the two. */
};

/* One attempt to lock an image. */
struct attempt {
    const char *path;
    bool writable;
    int fd;
    struct stat image;
    struct lock_aliases *aliases;
    struct error *error;
};

static void set_mark(int fd, enum mark mark)
{
    /* If the host has no such locks, others still wait for GRACE_NS. */
    (void)fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK, .l_start = mark, .l_len = 1});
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

static void pause_briefly(void)
{
    nanosleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
}

static int refuse(const struct attempt *attempt, int fd)
{
    struct holder holder;
    holder_find(fd, &attempt->image, &holder);
    return holder_explain(&holder, attempt->error);
}

/* True if a mount stands in the way, which no waiting will change. */
static bool is_mounted(const struct attempt *attempt)
{
    struct mount_info mount;
    return mounts_find_image(&attempt->image, &mount) && (attempt->writable || !mount.read_only);
}

static int acquire(const struct attempt *attempt, int fd, bool exclusive)
{
    uint64_t deadline = clock_ns() + GRACE_NS;
    while (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK && errno != EINTR) {
            int err = last_error();
            return ERROR_SET(attempt->error, err,
                             "cannot lock it (%s); the host filesystem must support flock",
                             error_text(err));
        }
        if (has_mark(fd, MARK_CLOSING))
            deadline = clock_ns() + GRACE_NS;
        else if (is_mounted(attempt) || clock_ns() > deadline)
            return refuse(attempt, fd);
        pause_briefly();
    }
    return 0;
}

/* Takes over `fd`, which may be -1 for an alias that is out of reach. */
static int acquire_alias(const struct attempt *attempt, int fd, bool exclusive)
{
    if (fd < 0)
        return 0;
    attempt->aliases->fds[attempt->aliases->count++] = fd;
    return acquire(attempt, fd, exclusive);
}

/* Images in different parts of one file may be used at once. The one at its start is also the image
 * that the file itself is. */
static int acquire_backing_files(const struct attempt *attempt)
{
    const struct lock_aliases *aliases = attempt->aliases;
    struct blockdev_range range;
    uint64_t start = 0, length = 0;
    for (int fd = attempt->fd; aliases->count + 1 < COUNT_OF(aliases->fds) &&
                               (fd = blockdev_open_backing(fd, attempt->writable, &range)) >= 0;) {
        start += range.start;
        length = length ? length : range.length;
        TRY(acquire_alias(attempt, fd, attempt->writable && start == 0));
        struct flock part = {.l_type = attempt->writable ? F_WRLCK : F_RDLCK,
                             .l_start = (off_t)start,
                             .l_len = (off_t)length};
        if (fcntl(fd, F_OFD_SETLK, &part) != 0 && (errno == EAGAIN || errno == EACCES))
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
            attempt->aliases->fds[attempt->aliases->count++] = fd;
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

static int check_kind(const struct attempt *attempt)
{
    const mode_t mode = attempt->image.st_mode;
    struct mount_info mount;
    if (S_ISDIR(mode) && mounts_find_point(attempt->path, &mount) == 0)
        return ERROR_SET(attempt->error, -EISDIR,
                         "is a mount point, not an image; unmount it first, and give %s",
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
    TRY(acquire(attempt, attempt->fd, attempt->writable));
    if (S_ISBLK(attempt->image.st_mode))
        TRY(acquire_block_device(attempt));
    return is_same_file(attempt->path, &attempt->image) ? 0 : error_from(attempt->error, -ESTALE);
}

int lock_take(const char *path, bool writable, int *fd, struct lock_aliases *aliases,
              struct error *error)
{
    int err = -ESTALE;
    aliases->count = 0;
    for (int count = 0; count < 3 && err == -ESTALE; count++) {
        struct attempt attempt = {
            .path = path, .writable = writable, .fd = -1, .aliases = aliases, .error = error};
        err = open_and_lock(&attempt);
        *fd = attempt.fd;
        if (err && attempt.fd >= 0)
            lock_release(attempt.fd, aliases);
    }
    return err;
}

void lock_release(int fd, struct lock_aliases *aliases)
{
    /* The reverse of the order of taking, so that whoever gets one lock finds the next one free. */
    while (aliases->count > 0)
        close(aliases->fds[--aliases->count]);
    close(fd);
}
