/* A device that hands each call to a function, which may record, delay, fail or forward it. */
#pragma once

#include "store/device.h"

enum call_kind {
    CALL_READ,
    CALL_WRITE,
    CALL_FLUSH,
    CALL_RESERVE,
    CALL_DISCARD,
    CALL_SHORTEN, /* to `offset` */
};

struct call {
    enum call_kind kind;
    uint64_t offset, size;
    void *bytes; /* of a read or write; a write in several parts is one call for each */
};

struct tap {
    struct device device;
    struct device *below;
    int (*intercept)(void *context, const struct call *call);
    void *context;
};

/* Closing the tap leaves `below` open, and the tap ready to be opened again. */
void tap_init(struct tap *tap, struct device *below,
              int (*intercept)(void *context, const struct call *call), void *context);

int call_forward(struct device *device, const struct call *call);
