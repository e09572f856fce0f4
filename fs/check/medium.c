#include "check/medium.h"

#include "base/array.h"

#include <stdlib.h>
#include <time.h>

#define TRIES 3U
#define PAUSE_NS 20000000L
#define MAX_PAUSES 200U /* a dead medium should not take for ever */

struct span {
    uint64_t offset;
    size_t size;
};

struct medium {
    struct device device;
    struct device *inner;
    ARRAY(struct span) unread;
    unsigned pauses;
    uint64_t padded_length;
    uint64_t stand_in_offset; /* UINT64_MAX for none */
    struct disk_super stand_in;
};

static struct medium *medium_of(struct device *device)
{
    return (struct medium *)device;
}

static int read_patiently(struct medium *medium, void *buffer, size_t size, uint64_t offset)
{
    int err = device_read(medium->inner, buffer, size, offset);
    if (!err || offset + size > medium->inner->length)
        return err;
    for (unsigned tries = 1; err && tries < TRIES; tries++) {
        if (medium->pauses++ < MAX_PAUSES)
            nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
        err = device_read(medium->inner, buffer, size, offset);
    }
    if (err)
        TRY(ARRAY_PUSH(&medium->unread, (struct span){offset, size}));
    return err;
}

static int guarded_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    struct medium *medium = medium_of(device);
    if (offset == medium->stand_in_offset && size == sizeof medium->stand_in) {
        memcpy(buffer, &medium->stand_in, size);
        return 0;
    }
    const uint64_t length = medium->inner->length;
    if (offset + size > length && offset + size <= medium->padded_length) {
        memset(buffer, 0, size);
        size = length - min_u64(length, offset);
    }
    return size ? read_patiently(medium, buffer, size, offset) : 0;
}

/* Writing a bad sector makes it readable, which says nothing about what it held. */
static void forget(struct medium *medium, uint64_t offset, uint64_t size)
{
    for (size_t i = medium->unread.count; i-- > 0;) {
        struct span *span = &medium->unread.items[i];
        if (span->offset < offset + size && offset < span->offset + span->size)
            *span = medium->unread.items[--medium->unread.count];
    }
}

static int guarded_write(struct device *device, const struct iovec *parts, int count,
                         uint64_t offset)
{
    struct medium *medium = medium_of(device);
    uint64_t size = 0;
    for (int i = 0; i < count; i++)
        size += parts[i].iov_len;
    forget(medium, offset, size);
    if (offset == medium->stand_in_offset)
        medium->stand_in_offset = UINT64_MAX;
    return medium->inner->ops->write(medium->inner, parts, count, offset);
}

static int guarded_flush(struct device *device)
{
    struct medium *medium = medium_of(device);
    for (size_t i = 0; i < medium->unread.count; i++) {
        const struct span *span = &medium->unread.items[i];
        void *buffer = malloc(span->size);
        if (!buffer)
            return -ENOMEM;
        int err = device_read(medium->inner, buffer, span->size, span->offset);
        free(buffer);
        if (!err)
            return ERR_FLAKY;
    }
    return medium->inner->ops->flush(medium->inner);
}

static int with_new_length(struct device *device, int err)
{
    const struct medium *medium = medium_of(device);
    device->length = max_u64(medium->inner->length, medium->padded_length);
    return err;
}

static int guarded_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    struct device *inner = medium_of(device)->inner;
    return with_new_length(device, inner->ops->reserve(inner, offset, size));
}

static int guarded_discard(struct device *device, uint64_t offset, uint64_t size)
{
    struct device *inner = medium_of(device)->inner;
    forget(medium_of(device), offset, size);
    return inner->ops->discard(inner, offset, size);
}

static int guarded_shorten(struct device *device, uint64_t length)
{
    struct medium *medium = medium_of(device);
    struct device *inner = medium->inner;
    medium->padded_length = min_u64(medium->padded_length, length);
    return with_new_length(device, length < inner->length ? inner->ops->shorten(inner, length) : 0);
}

static uint64_t guarded_room(struct device *device)
{
    struct device *inner = medium_of(device)->inner;
    return inner->ops->room(inner);
}

static uint64_t guarded_skip_hole(struct device *device, uint64_t offset)
{
    return device_skip_hole(medium_of(device)->inner, offset);
}

static int guarded_lock(struct device *device, int command, struct flock *range)
{
    return device_lock(medium_of(device)->inner, command, range);
}

static void guarded_measure(struct device *device)
{
    struct device *inner = medium_of(device)->inner;
    if (inner->ops->measure)
        inner->ops->measure(inner);
    with_new_length(device, 0);
}

static void guarded_close(struct device *device)
{
    struct medium *medium = medium_of(device);
    device_close(medium->inner);
    ARRAY_FREE(&medium->unread);
    free(medium);
}

int medium_guard(struct device *inner, struct device **guarded)
{
    static const struct device_ops ops = {.read = guarded_read,
                                          .write = guarded_write,
                                          .flush = guarded_flush,
                                          .reserve = guarded_reserve,
                                          .discard = guarded_discard,
                                          .shorten = guarded_shorten,
                                          .room = guarded_room,
                                          .skip_hole = guarded_skip_hole,
                                          .lock = guarded_lock,
                                          .measure = guarded_measure,
                                          .close = guarded_close};
    struct medium *medium = malloc(sizeof *medium);
    if (!medium) {
        device_close(inner);
        return -ENOMEM;
    }
    *medium = (struct medium){.device = {.ops = &ops,
                                         .length = inner->length,
                                         .fixed = inner->fixed,
                                         .shared = inner->shared,
                                         .path = inner->path},
                              .inner = inner,
                              .stand_in_offset = UINT64_MAX};
    *guarded = &medium->device;
    return 0;
}

void medium_pad(struct device *guarded, uint64_t length)
{
    medium_of(guarded)->padded_length = length;
    with_new_length(guarded, 0);
}

void medium_stand_in(struct device *guarded, uint64_t offset, const struct disk_super *super)
{
    medium_of(guarded)->stand_in_offset = offset;
    medium_of(guarded)->stand_in = *super;
}
