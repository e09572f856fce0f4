/* What an image is stored on. Offsets and sizes are bytes. Calls return 0 or a negative errno. */
#pragma once

#include "base/error.h"

#include <sys/uio.h>

struct device;
struct flock;

struct device_ops {
    /* These three may run in several threads at once. A short transfer is an error. */
    int (*read)(struct device *device, void *buffer, size_t size, uint64_t offset);
    int (*write)(struct device *device, const struct iovec *parts, int count, uint64_t offset);
    int (*flush)(struct device *device);

    /* Makes sure that writing the range will not run out of space, and grows `length` to cover
     * it. Changes no byte. Returns -ENOSPC if the host has no room. */
    int (*reserve)(struct device *device, uint64_t offset, uint64_t size);
    /* Gives the range back to the host, if the host can take it. */
    int (*discard)(struct device *device, uint64_t offset, uint64_t size);
    int (*shorten)(struct device *device, uint64_t length);
    /* The most that the image could hold now: what it has of the host plus what the host has left.
     */
    uint64_t (*room)(struct device *device);
    /* The first offset from `offset` on that may not be in a hole. May be NULL. */
    uint64_t (*skip_hole)(struct device *device, uint64_t offset);
    /* Returns ERR_IMAGE_GONE if what is written could never be opened again. May be NULL. */
    int (*check)(struct device *device);
    /* fcntl, with F_OFD_SETLK or F_OFD_GETLK. Only a shared device needs it. */
    int (*lock)(struct device *device, int command, struct flock *range);
    /* For a reader: raises `length` to what a writer has made it. May be NULL. */
    void (*measure)(struct device *device);
    /* Is told that the bytes of the last read have failed a check. May be NULL. */
    void (*doubt)(struct device *device);
    void (*close)(struct device *device);
};

struct device {
    const struct device_ops *ops;
    _Atomic uint64_t length;
    bool fixed;        /* the length cannot change, as on a block device */
    bool grows_slowly; /* each reservation costs a flush */
    bool shared;       /* readers and a writer may have it open together; see lease.h */
    bool foreign;      /* it is not on this host, so paths in it mean nothing here */
    char *path;        /* by which it was opened, or NULL */
};

/*
 * Use these, not the table. Each steps out of the caller's latch for as long as it takes.
 *
 * The layers above give meanings of their own to errors such as -ENOENT, "no such key", and a host
 * can return any. So these turn an error that could be mistaken into -EREMOTEIO.
 */
int device_read(struct device *device, void *buffer, size_t size, uint64_t offset);
int device_write(struct device *device, const void *buffer, size_t size, uint64_t offset);
int device_write_parts(struct device *device, const struct iovec *parts, int count,
                       uint64_t offset);
int device_flush(struct device *device);
int device_reserve(struct device *device, uint64_t offset, uint64_t size);
int device_discard(struct device *device, uint64_t offset, uint64_t size);
int device_shorten(struct device *device, uint64_t length);
uint64_t device_room(struct device *device);
int device_lock(struct device *device, int command, struct flock *range);

static inline uint64_t device_skip_hole(struct device *device, uint64_t offset)
{
    return device->ops->skip_hole ? device->ops->skip_hole(device, offset) : offset;
}

static inline void device_doubt(struct device *device)
{
    if (device->ops->doubt)
        device->ops->doubt(device);
}

static inline void device_close(struct device *device)
{
    if (device)
        device->ops->close(device);
}
