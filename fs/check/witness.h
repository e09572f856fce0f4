/*
 * Remembers what a device has answered, to tell whether its damage stays as it is.
 *
 * A repair gives up whatever it cannot read, and goes over the image several times. A failure that
 * passes would cost sound data, and so would one that begins after the repair has made its plan.
 */
#pragma once

#include "store/device.h"
#include "store/unit_set.h"

#define ERR_FLAKY (-EAGAIN)

struct answer {
    uint64_t offset, size;
    uint64_t sum; /* of the bytes; 0 if the read failed */
};

/* Starts zeroed. */
struct witness {
    struct answer last;
    ARRAY(struct answer) bad;
    struct unit_set readable, changed;
    int verdict;
};

/* `bytes` is NULL if the read failed. */
void witness_read(struct witness *witness, const void *bytes, uint64_t size, uint64_t offset);

/* The bytes of the last read have failed a check. */
void witness_doubt(struct witness *witness, struct device *device);

/* The range is being written or discarded, after which it says nothing about what it held. */
void witness_change(struct witness *witness, uint64_t size, uint64_t offset);

/* Reads again what was bad. Gives ERR_FLAKY if any of it differs, or if a range that could be read
 * has failed since. */
int witness_confirm(struct witness *witness, struct device *device);

void witness_free(struct witness *witness);
