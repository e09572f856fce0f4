/* Names, orders and contents that cost next to nothing to produce and to check. */
#include "workload.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* Every content is a window on this pool, so that nothing is generated while the clock runs. */
static uint64_t pool[2 * (CHUNK_BYTES / sizeof(uint64_t))];

void pattern_init(void)
{
    for (size_t i = 0; i < sizeof pool / sizeof *pool; i++)
        pool[i] = pattern_scramble(i);
}

/* SplitMix64's output function. It is a bijection, so scrambled names never collide. */
uint64_t pattern_scramble(uint64_t value)
{
    value += 0x9e3779b97f4a7c15;
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

void pattern_name(const struct job *job, uint64_t index, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, "%016" PRIx64, job->ordered_names ? index : pattern_scramble(index));
}

uint32_t *pattern_order(uint64_t count, uint64_t range, uint64_t seed)
{
    if (range == 0 || count > range)
        errx(2, "cannot pick %" PRIu64 " out of %" PRIu64, count, range);
    uint32_t *order = calloc(range, sizeof *order);
    if (!order)
        err(1, "calloc");
    for (uint64_t i = 0; i < range; i++)
        order[i] = (uint32_t)i;
    for (uint64_t i = 0; i < count; i++) {
        uint64_t other = i + pattern_scramble(pattern_scramble(seed) + i) % (range - i);
        uint32_t picked = order[other];
        order[other] = order[i];
        order[i] = picked;
    }
    return order;
}

const unsigned char *pattern_content(uint64_t key)
{
    return (const unsigned char *)&pool[pattern_scramble(key) % (CHUNK_BYTES / sizeof *pool)];
}
