/* What an image is stored on. Offsets and sizes are bytes. Calls return 0 or a negative errno. */
#pragma once

#include "base/error.h"

#include <sys/uio.h>

struct device;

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
    void (*close)(struct device *device);
};

struct device {
    const struct device_ops *ops;
    uint64_t length;
    bool fixed; /* the length cannot change, as on a block device */
};

static inline int device_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return device->ops->read(device, buffer, size, offset);
}

static inline int device_write(struct device *device, const void *buffer, size_t size,
                               uint64_t offset)
{
    union {
        const void *given;
        void *unqualified; /* struct iovec has no const form */
    } base = {buffer};
    return device->ops->write(device, &(struct iovec){base.unqualified, size}, 1, offset);
}

static inline void device_close(struct device *device)
{
    if (device)
        device->ops->close(device);
}
