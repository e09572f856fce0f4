/* The free map, against the units that are in use. */
#include "reader.h"

#include <inttypes.h>
#include <string.h>

enum {
    MAP_ENTRY_SIZE = 16,
    TOP_ENTRIES = 8
};

static uint64_t bits_set(const uint8_t *bytes, size_t size)
{
    uint64_t count = 0;
    for (size_t at = 0; at < size; at += 8)
        count += (uint64_t)__builtin_popcountll(u64_at(bytes + at));
    return count;
}

static uint64_t groups_covered(int level)
{
    return level == 0 ? 1 : MAP_FANOUT * groups_covered(level - 1);
}

/* Checks the block that a map entry describes. Returns the units marked in or below it. */
static uint64_t audit_map(const struct image *image, const uint8_t *used, const uint8_t *entry,
                          int level, uint64_t position)
{
    uint64_t group = position * groups_covered(level), marked = 0;
    uint32_t claimed = u32_at(entry + 8), counted = 0;

    if (claimed == 0)
        return 0;
    REQUIRE(entry[12] <= 1 && group * GROUP_UNITS < image->length, "a map entry is malformed");
    uint64_t page = 2 * (uint64_t)level + entry[12] + (group == 0 ? 2 : 0);
    struct pointer home = {
        .addr = group * GROUP_UNITS + page * PAGE_UNITS, .units = PAGE_UNITS, .sum = u64_at(entry)};
    struct block block = {.type = FREE_MAP, .owner = (uint32_t)position, .level = level};
    const uint8_t *body = block.bytes + BODY;

    block_read(image, home, &block);
    if (level == 0) {
        REQUIRE(memcmp(body, used + group * BODY_SIZE, BODY_SIZE) == 0,
                "the free map is wrong about group %" PRIu64, group);
        marked = counted = (uint32_t)bits_set(body, BODY_SIZE);
    }
    for (size_t i = 0; level > 0 && i < MAP_FANOUT; i++) {
        const uint8_t *below = body + i * MAP_ENTRY_SIZE;
        marked += audit_map(image, used, below, level - 1, position * MAP_FANOUT + i);
        counted += u32_at(below + 8) != 0;
    }
    REQUIRE(counted == claimed, "a map entry has the wrong count");
    return marked;
}

size_t map_bytes(const struct image *image)
{
    return (image->length + GROUP_UNITS - 1) / GROUP_UNITS * BODY_SIZE;
}

void verify_map(const struct image *image, const uint8_t *used)
{
    int top = 0;
    while (image->length > TOP_ENTRIES * groups_covered(top) * GROUP_UNITS)
        top++;
    uint64_t marked = 0;
    for (size_t i = 0; i < TOP_ENTRIES; i++)
        marked += audit_map(image, used, image->map + i * MAP_ENTRY_SIZE, top, i);
    REQUIRE(marked == image->used && marked == bits_set(used, map_bytes(image)),
            "the free map has the wrong total");
}
