#include "store/lock.h"

#include "base/clock.h"
#include "base/mounts.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

/* How long a holder that is not mounted here may take to say that it is closing. */
#define GRACE_NS (3 * NS_PER_SECOND)

void lock_mark_closing(int fd)
{
    /* If the host has no such locks, others still wait for GRACE_NS. */
    (void)fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK, .l_len = 1});
}

/* NFS shows a flock as a lock on all bytes, which the length tells from the mark. */
static bool is_closing(int fd)
{
    struct flock probe = {.l_type = F_WRLCK, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &probe) == 0 && probe.l_type != F_UNLCK && probe.l_len == 1;
}

static int refuse_if_mounted(const struct stat *image, bool writable, struct error *error)
{
    struct mount_info mount;
    if (!mounts_find_image(image, &mount) || (mount.read_only && !writable))
        return 0;
    return ERROR_SET(error, -EBUSY,
                     "already mounted %s on %s; unmount it first with 'btreefsctl umount'",
                     mount.read_only ? "read-only" : "read-write", mount.point);
}

static int acquire(int fd, const struct stat *image, bool writable, struct error *error)
{
    uint64_t deadline = clock_ns() + GRACE_NS;
    while (flock(fd, (writable ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK && errno != EINTR) {
            int err = last_error();
            return ERROR_SET(error, err,
                             "cannot lock it (%s); the host filesystem must support flock",
                             error_text(err));
        }
        if (is_closing(fd))
            deadline = clock_ns() + GRACE_NS;
        else
            TRY(refuse_if_mounted(image, writable, error));
        if (clock_ns() > deadline)
            return ERROR_SET(error, -EBUSY, "in use by another program, or mounted somewhere else");
        nanosleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
    }
    return 0;
}

static int check_kind(const char *path, const struct stat *image, struct error *error)
{
    struct mount_info mount;
    if (S_ISDIR(image->st_mode) && mounts_find_point(path, &mount) == 0)
        return ERROR_SET(error, -EISDIR,
                         "is a mount point, not an image; unmount it first, and give %s",
                         mount.image);
    if (S_ISDIR(image->st_mode))
        return ERROR_SET(error, -EISDIR, "is a directory, not an image");
    if (!S_ISREG(image->st_mode) && !S_ISBLK(image->st_mode))
        return ERROR_SET(error, -EINVAL, "is not a regular file or a block device");
    return 0;
}

/* Returns -ESTALE if another file took the image's name while this one waited for the lock. */
static int lock_named(int fd, const char *path, bool writable, struct error *error)
{
    struct stat opened, named;
    if (fstat(fd, &opened) != 0)
        return error_from(error, last_error());
    TRY(check_kind(path, &opened, error));
    TRY(acquire(fd, &opened, writable, error));
    if (stat(path, &named) != 0 || named.st_dev != opened.st_dev || named.st_ino != opened.st_ino)
        return error_from(error, -ESTALE);
    return 0;
}

/* On a block device O_EXCL keeps out the kernel's filesystems too, which ignore flock. */
static int open_once(const char *path, bool writable, int *fd, struct error *error)
{
    struct stat image;
    if (stat(path, &image) != 0)
        return error_from(error, last_error());
    TRY(check_kind(path, &image, error));
    int flags = (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    int locked = open(path, flags);
    if (locked < 0)
        return error_from(error, last_error());
    int err = lock_named(locked, path, writable, error);
    if (!err && !(writable && S_ISBLK(image.st_mode))) {
        *fd = locked;
        return 0;
    }
    /* Any btreefs writer has gone by now, so whoever still claims the device is someone else. */
    *fd = err ? -1 : open(path, flags | O_EXCL);
    if (!err && *fd < 0)
        err = errno == EBUSY ? ERROR_SET(error, -EBUSY, "the device is mounted or in use")
                             : error_from(error, last_error());
    close(locked);
    if (!err && (err = lock_named(*fd, path, writable, error)) != 0)
        close(*fd);
    return err;
}

int lock_open(const char *path, bool writable, int *fd, struct error *error)
{
    int err = -ESTALE;
    for (int attempt = 0; attempt < 3 && err == -ESTALE; attempt++)
        err = open_once(path, writable, fd, error);
    return err;
}
