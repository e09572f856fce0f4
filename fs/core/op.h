/* Operations: how every change to a volume runs. */
#pragma once

#include "core/state.h"
#include "format/time.h"
#include "store/txn.h"

/*
 * Runs a change as a transaction, and again if a commit can free the space that it lacked:
 *
 *     struct op op = {.volume = volume, .reserve = RESERVE_ALL};
 *     while (op_attempt(&op))
 *         op.result = change(volume, ...);
 *     return op.result;
 */
struct op {
    struct volume *volume;
    enum reserve reserve;
    int result;
    unsigned attempts;
};

bool op_attempt(struct op *op);

/* Takes the exclusive lock, and first tells the `waiting` hook if a commit is summing. */
void op_lock(struct volume *volume);

/* The time that a change records. */
struct disk_time op_time(const struct volume *volume);
