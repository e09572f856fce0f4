/* Seeded random numbers (SplitMix64). The state is any 64-bit value, so a seed replays a test. */
#pragma once

#include "base/util.h"

#include <string.h>

static inline uint64_t random_mix(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

static inline uint64_t random_next(uint64_t *state)
{
    return random_mix(*state += UINT64_C(0x9e3779b97f4a7c15));
}

/* 0 if `bound` is. */
static inline uint64_t random_below(uint64_t *state, uint64_t bound)
{
    return bound ? random_next(state) % bound : 0;
}

static inline bool random_percent(uint64_t *state, unsigned percent)
{
    return random_below(state, 100) < percent;
}

/* Each random word comes `repeats` times: 1 does not compress, 8 shrinks to about a fifth. */
static inline void random_fill(uint64_t seed, unsigned repeats, void *buffer, size_t size)
{
    uint64_t word = 0;
    for (size_t at = 0, left = 0; at < size; at += sizeof word, left--) {
        if (left == 0) {
            word = random_next(&seed);
            left = repeats;
        }
        if (size - at >= sizeof word)
            memcpy((uint8_t *)buffer + at, &word, sizeof word);
        else
            memcpy((uint8_t *)buffer + at, &word, size - at);
    }
}
