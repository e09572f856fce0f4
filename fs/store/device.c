#include "store/device.h"

static int read_result(int err)
{
    bool unmistakable = err == 0 || error_is_damage(err) || err == -ENOMEM || err == -EACCES ||
                        err == -ENOTCONN || err == -ETIMEDOUT;
    return unmistakable ? err : -EREMOTEIO;
}

static int write_result(int err)
{
    return err == -ENOSPC || err == -EROFS || err == -EAGAIN ? err : read_result(err);
}

int device_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return read_result(device->ops->read(device, buffer, size, offset));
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
    return write_result(device->ops->write(device, parts, count, offset));
}

int device_flush(struct device *device)
{
    return write_result(device->ops->flush(device));
}

int device_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    return write_result(device->ops->reserve(device, offset, size));
}
