/* Operations: how every change to a volume runs. */
#pragma once

#include "core/state.h"
#include "format/time.h"
#include "store/query.h"
#include "store/txn.h"

/*
 * Runs a change as a transaction, and again if the space that it lacked can be found:
 *
 *     struct op op = {.volume = volume, .reserve = RESERVE_ALL};
 *     while (op_attempt(&op))
 *         op.result = change(volume, ...);
 *     return op.result;
 */
struct op {
    struct volume *volume;
    enum reserve reserve;
    bool upkeep; /* nobody asked for it, so it starts no other upkeep to make room */
    int result;
    unsigned attempts, rooms_made;
};

bool op_attempt(struct op *op);

/* The time that a change records. */
struct disk_time op_time(const struct volume *volume);
