#include "check/witness.h"

#include "format/checksum.h"

#include <stdlib.h>

/* Bounds the memory for an image of which gigabytes are ruined. */
#define MAX_DOUBTS (1U << 20)

/* Takes off the front of `bytes` the units that lie in one group. */
static bool next_units(struct answer *bytes, uint64_t *addr, uint64_t *units)
{
    *addr = bytes->offset / UNIT_BYTES;
    const uint64_t size =
        min_u64(bytes->size, round_up(*addr + 1, GROUP_UNITS) * UNIT_BYTES - bytes->offset);
    bytes->offset += size;
    bytes->size -= size;
    *units = div_up(bytes->offset, UNIT_BYTES) - *addr;
    return size > 0;
}

static void note_verdict(struct witness *witness, int err)
{
    witness->verdict = witness->verdict ? witness->verdict : err;
}

static void add(struct witness *witness, struct unit_set *set, struct answer bytes)
{
    for (uint64_t addr, units; next_units(&bytes, &addr, &units);)
        note_verdict(witness, unit_set_add(set, addr, units));
}

static bool has_changed(const struct witness *witness, struct answer bytes)
{
    for (uint64_t addr, units; next_units(&bytes, &addr, &units);)
        if (unit_set_has_any(&witness->changed, addr, units))
            return true;
    return false;
}

static bool was_readable(const struct witness *witness, struct answer bytes)
{
    for (uint64_t addr, units; next_units(&bytes, &addr, &units);)
        if (!unit_set_has_all(&witness->readable, addr, units))
            return false;
    return true;
}

static uint64_t sum_of(const void *bytes, uint64_t size)
{
    return bytes ? max_u64(checksum_bytes(bytes, size), 1) : 0;
}

static int ask_again(struct device *device, struct answer answer)
{
    void *bytes = malloc(answer.size);
    if (!bytes)
        return -ENOMEM;
    const int err = device_read(device, bytes, answer.size, answer.offset);
    const bool is_same = sum_of(err ? NULL : bytes, answer.size) == answer.sum;
    free(bytes);
    return is_same ? 0 : ERR_FLAKY;
}

void witness_read(struct witness *witness, const void *bytes, uint64_t size, uint64_t offset)
{
    witness->last = (struct answer){offset, size, sum_of(bytes, size)};
    if (bytes)
        add(witness, &witness->readable, witness->last);
    else
        note_verdict(witness, was_readable(witness, witness->last)
                                  ? ERR_FLAKY
                                  : ARRAY_PUSH(&witness->bad, witness->last));
}

void witness_doubt(struct witness *witness, struct device *device)
{
    if (witness->last.size == 0)
        return;
    if (has_changed(witness, witness->last))
        note_verdict(witness, ask_again(device, witness->last));
    else if (witness->bad.count < MAX_DOUBTS)
        note_verdict(witness, ARRAY_PUSH(&witness->bad, witness->last));
    witness->last.size = 0;
}

void witness_change(struct witness *witness, uint64_t size, uint64_t offset)
{
    witness->last.size = 0;
    add(witness, &witness->changed, (struct answer){.offset = offset, .size = size});
}

int witness_confirm(struct witness *witness, struct device *device)
{
    for (size_t i = 0; i < witness->bad.count && !witness->verdict; i++) {
        const struct answer answer = witness->bad.items[i];
        if (answer.offset + answer.size <= device->length && !has_changed(witness, answer))
            note_verdict(witness, ask_again(device, answer));
    }
    return witness->verdict;
}

void witness_free(struct witness *witness)
{
    ARRAY_FREE(&witness->bad);
    unit_set_free(&witness->readable);
    unit_set_free(&witness->changed);
}
