#include "check/medium.h"

#include "check/witness.h"
#include "format/geometry.h"

#include <stdlib.h>
#include <time.h>

#define TRIES 3U
#define PAUSE_NS 20000000L
#define MAX_PAUSES 200U /* a dead medium should not take for ever */

struct medium {
    struct device device;
    struct device *inner;
    bool for_repair;
    struct witness witness;
    struct medium *base;
    unsigned pauses;
    uint64_t padded_length;
    unsigned hidden_copies; /* a mask */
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
    return err;
}

/* Returns SUPER_COPIES if no hidden one starts there. */
static unsigned hidden_copy_at(const struct medium *medium, uint64_t offset)
{
    unsigned copy = 0;
    while (copy < SUPER_COPIES &&
           !(medium->hidden_copies & 1U << copy && offset == super_offset(copy)))
        copy++;
    return copy;
}

static int guarded_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    struct medium *medium = medium_of(device);
    const unsigned copy = hidden_copy_at(medium, offset);
    if (copy < SUPER_COPIES && size == sizeof medium->stand_in) {
        const bool shown = copy == get64(medium->stand_in.sequence) % 2;
        memcpy(buffer, shown ? &medium->stand_in : &(struct disk_super){0}, size);
        return 0;
    }
    const uint64_t length = medium->inner->length;
    if (offset + size > length && offset + size <= medium->padded_length) {
        memset(buffer, 0, size);
        size = length - min_u64(length, offset);
    }
    const int err = size ? read_patiently(medium, buffer, size, offset) : 0;
    if (medium->for_repair && size && offset + size <= length)
        witness_read(&medium->witness, err ? NULL : buffer, size, offset);
    return err;
}

static void guarded_doubt(struct device *device)
{
    witness_doubt(&medium_of(device)->witness, medium_of(device)->inner);
}

static int guarded_write(struct device *device, const struct iovec *parts, int count,
                         uint64_t offset)
{
    struct medium *medium = medium_of(device);
    uint64_t size = 0;
    for (int i = 0; i < count; i++)
        size += parts[i].iov_len;
    witness_change(&medium->witness, size, offset);
    medium->hidden_copies &= ~(1U << hidden_copy_at(medium, offset));
    return medium->inner->ops->write(medium->inner, parts, count, offset);
}

static int guarded_flush(struct device *device)
{
    for (struct medium *medium = medium_of(device); medium; medium = medium->base)
        TRY(witness_confirm(&medium->witness, medium->inner));
    return medium_of(device)->inner->ops->flush(medium_of(device)->inner);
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
    witness_change(&medium_of(device)->witness, size, offset);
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
    witness_free(&medium->witness);
    free(medium);
}

int medium_guard(struct device *inner, bool for_repair, struct device **guarded)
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
                                          .doubt = guarded_doubt,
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
                              .for_repair = for_repair};
    *guarded = &medium->device;
    return 0;
}

void medium_pad(struct device *guarded, uint64_t length)
{
    medium_of(guarded)->padded_length = length;
    with_new_length(guarded, 0);
}

void medium_stand_in(struct device *guarded, const struct disk_super *super)
{
    medium_of(guarded)->hidden_copies = (1U << SUPER_COPIES) - 1;
    medium_of(guarded)->stand_in = *super;
}

void medium_depend_on(struct device *guarded, struct device *base)
{
    medium_of(guarded)->base = medium_of(base);
}
