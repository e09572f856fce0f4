#include "store/device.h"

#include "store/latch.h"

static int read_result(int err)
{
    bool unmistakable = err == 0 || error_is_damage(err) || err == -ENOMEM || err == -EACCES ||
                        err == -ENOTCONN || err == -ETIMEDOUT;
    return unmistakable ? err : -EREMOTEIO;
}

/* Ends a call that changes the device. */
static int resume(struct latch_ticket ticket, int err)
{
    latch_resume(ticket);
    return err == -ENOSPC || err == -EROFS || err == -EAGAIN ? err : read_result(err);
}

int device_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    const struct latch_ticket ticket = latch_pause();
    int err = device->ops->read(device, buffer, size, offset);
    latch_resume(ticket);
    return read_result(err);
}

int device_write(struct device *device, const void *buffer, size_t size, uint64_t offset)
{
    union {
        const void *given;
        void *unqualified; /* struct iovec has no const form */
    } base = {buffer};
    return device_write_parts(device, &(struct iovec){base.unqualified, size}, 1, offset);
}

int device_write_parts(struct device *device, const struct iovec *parts, int count, uint64_t offset)
{
    const struct latch_ticket ticket = latch_pause();
    return resume(ticket, device->ops->write(device, parts, count, offset));
}

int device_flush(struct device *device)
{
    const struct latch_ticket ticket = latch_pause();
    return resume(ticket, device->ops->flush(device));
}

int device_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    const struct latch_ticket ticket = latch_pause();
    return resume(ticket, device->ops->reserve(device, offset, size));
}

int device_discard(struct device *device, uint64_t offset, uint64_t size)
{
    const struct latch_ticket ticket = latch_pause();
    return resume(ticket, device->ops->discard(device, offset, size));
}

int device_shorten(struct device *device, uint64_t length)
{
    const struct latch_ticket ticket = latch_pause();
    return resume(ticket, device->ops->shorten(device, length));
}

uint64_t device_room(struct device *device)
{
    const struct latch_ticket ticket = latch_pause();
    uint64_t room = device->ops->room(device);
    latch_resume(ticket);
    return room;
}

int device_lock(struct device *device, int command, struct flock *range)
{
    const struct latch_ticket ticket = latch_pause();
    return resume(ticket, device->ops->lock(device, command, range));
}
