#include "tests/support/tap.h"

int call_forward(struct device *device, const struct call *call)
{
    switch (call->kind) {
    case CALL_READ:
        return device_read(device, call->bytes, call->size, call->offset);
    case CALL_WRITE:
        return device_write(device, call->bytes, call->size, call->offset);
    case CALL_FLUSH:
        return device->ops->flush(device);
    case CALL_RESERVE:
        return device->ops->reserve(device, call->offset, call->size);
    case CALL_DISCARD:
        return device->ops->discard(device, call->offset, call->size);
    case CALL_SHORTEN:
        return device->ops->shorten(device, call->offset);
    }
    return -EINVAL;
}

static int pass(struct device *device, struct call call)
{
    struct tap *tap = (struct tap *)device;
    int err = tap->intercept(tap->context, &call);
    if (call.kind == CALL_RESERVE || call.kind == CALL_SHORTEN)
        device->length = tap->below->length;
    return err;
}

static int tap_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return pass(device, (struct call){CALL_READ, offset, size, buffer});
}

static int tap_write(struct device *device, const struct iovec *parts, int count, uint64_t offset)
{
    for (int i = 0; i < count; offset += parts[i++].iov_len)
        TRY(pass(device, (struct call){CALL_WRITE, offset, parts[i].iov_len, parts[i].iov_base}));
    return 0;
}

static int tap_flush(struct device *device)
{
    return pass(device, (struct call){.kind = CALL_FLUSH});
}

static int tap_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    return pass(device, (struct call){CALL_RESERVE, offset, size, NULL});
}

static int tap_discard(struct device *device, uint64_t offset, uint64_t size)
{
    return pass(device, (struct call){CALL_DISCARD, offset, size, NULL});
}

static int tap_shorten(struct device *device, uint64_t length)
{
    return pass(device, (struct call){.kind = CALL_SHORTEN, .offset = length});
}

static uint64_t tap_room(struct device *device)
{
    struct device *below = ((struct tap *)device)->below;
    return below->ops->room(below);
}

static int tap_lock(struct device *device, int command, struct flock *range)
{
    return device_lock(((struct tap *)device)->below, command, range);
}

static void tap_close(struct device *device)
{
    (void)device;
}

void tap_init(struct tap *tap, struct device *below,
              int (*intercept)(void *context, const struct call *call), void *context)
{
    static const struct device_ops ops = {.read = tap_read,
                                          .write = tap_write,
                                          .flush = tap_flush,
                                          .reserve = tap_reserve,
                                          .discard = tap_discard,
                                          .shorten = tap_shorten,
                                          .room = tap_room,
                                          .lock = tap_lock,
                                          .close = tap_close};
    *tap = (struct tap){
        {.ops = &ops, .length = below->length, .fixed = below->fixed, .shared = below->shared},
        below,
        intercept,
        context};
}
