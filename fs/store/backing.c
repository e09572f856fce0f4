#include "store/backing.h"

#include "format/geometry.h"
#include "store/hold.h"

/* A growing image asks the host for this many segments at a time. */
#define GROWTH_SEGMENTS 16U

/* A tail of terabytes, which can only be a hole, is cut in steps of this share of it. */
#define MAX_CUT_SHARE 256U

static int reserve_segments(struct freemap *map, uint64_t base, size_t first, size_t end)
{
    struct group *group = &map->groups.items[base / GROUP_UNITS];
    group->trimmable = true;
    TRY(device_reserve(map->device, (base + first * SEGMENT_UNITS) * UNIT_BYTES,
                       (end - first) * SEGMENT_UNITS * UNIT_BYTES));
    bits_fill(group->backed, first, end, true);
    bits_fill(group->refused, first, end, false);
    return 0;
}

static uint64_t growth_segments(const struct device *device)
{
    const uint64_t length = device->length / UNIT_BYTES / SEGMENT_UNITS;
    return device->grows_slowly ? max_u64(GROWTH_SEGMENTS, length / 2) : GROWTH_SEGMENTS;
}

int backing_reserve(struct freemap *map, uint64_t addr, uint64_t units, uint64_t limit)
{
    struct group *group = &map->groups.items[addr / GROUP_UNITS];
    const uint64_t base = round_down(addr, GROUP_UNITS);
    const size_t end = div_up(addr - base + units, SEGMENT_UNITS);
    size_t first = bits_find(group->backed, (addr - base) / SEGMENT_UNITS, end, false);
    if (first == end)
        return 0;
    size_t ahead = end;
    if ((base + first * SEGMENT_UNITS) * UNIT_BYTES >= map->device->length)
        ahead = min_u64(first + growth_segments(map->device),
                        min_u64(GROUP_SEGMENTS, (limit - base) / SEGMENT_UNITS));
    int err = reserve_segments(map, base, first, max_u64(ahead, end));
    if (err != -ENOSPC)
        return err;
    /* One by one, to learn which of them the host lacks. */
    while (first < end && (err = reserve_segments(map, base, first, first + 1)) == 0)
        first++;
    if (err == -ENOSPC)
        bits_fill(group->refused, first, first + 1, true);
    return err;
}

int backing_reserve_homes(struct freemap *map, uint64_t number)
{
    struct group *group = &map->groups.items[number];
    for (unsigned level = 0; level < MAP_LEVELS && !group->homes_backed; level++) {
        const uint64_t first = round_down(number, map_span(level));
        const uint64_t base = first * GROUP_UNITS, units = group_fixed_units(first);
        TRY(backing_reserve(map, base, units, base + units));
    }
    group->homes_backed = true;
    return 0;
}

size_t backing_skip_refused(const struct group *group, size_t at, uint64_t units)
{
    const size_t end = div_up(at + units, SEGMENT_UNITS);
    const size_t first = bits_find(group->refused, at / SEGMENT_UNITS, end, true);
    return first == end ? at
                        : bits_find(group->refused, first, GROUP_SEGMENTS, false) * SEGMENT_UNITS;
}

int backing_busy_end(struct freemap *map, uint64_t *end)
{
    uint64_t number = map->groups.count - 1;
    while (number > 0 && get32(map->levels[0].items[number].entry.used) == 0 &&
           map->groups.items[number].pins == 0)
        number--;
    TRY(freemap_load(map, number));
    *end = number * GROUP_UNITS + bits_end(map->groups.items[number].bits->busy, GROUP_WORDS);
    *end = max_u64(*end, hold_end(map->holds));
    return 0;
}

int backing_cut_tail(struct freemap *map, bool *more)
{
    struct device *device = map->device;
    uint64_t length;
    TRY(backing_busy_end(map, &length));
    length = round_up(length, SEGMENT_UNITS);
    const uint64_t old = div_up(device->length, UNIT_BYTES);
    *more = false;
    if (device->fixed || length >= old)
        return 0;
    const uint64_t step = max_u64(GROUP_UNITS, (old - length) / MAX_CUT_SHARE);
    *more = old - length > step + SEGMENT_UNITS;
    if (*more)
        length = round_down(old - step, SEGMENT_UNITS);
    const uint64_t end = min_u64(map->groups.count, div_up(old, GROUP_UNITS));
    for (uint64_t number = length / GROUP_UNITS; number < end; number++) {
        uint64_t kept = length - min_u64(length, number * GROUP_UNITS);
        struct group *group = &map->groups.items[number];
        bits_fill(group->backed, kept / SEGMENT_UNITS, GROUP_SEGMENTS, false);
        group->homes_backed = false;
    }
    TRY(device_shorten(device, length * UNIT_BYTES));
    *more &= device->length <= length * UNIT_BYTES;
    return 0;
}

int backing_punch_group(struct freemap *map, uint64_t number)
{
    struct device *device = map->device;
    struct group *group = &map->groups.items[number];
    const uint64_t base = number * GROUP_UNITS, length = device->length / UNIT_BYTES;
    if (!group->trimmable || group->damaged || base >= length)
        return 0;
    TRY(freemap_load(map, number));
    const size_t end = min_u64(GROUP_UNITS, length - base);
    for (size_t at = 0; at < end;) {
        size_t start = bits_find(group->bits->busy, at, end, false);
        at = bits_find(group->bits->busy, start, end, true);
        size_t first = div_up(start, SEGMENT_UNITS), last = at / SEGMENT_UNITS;
        if (first >= last ||
            fence_skip(&map->holds->inherited, base + start, at - start) > base + start)
            continue;
        bits_fill(group->backed, first, last, false);
        TRY(device_discard(device, (base + first * SEGMENT_UNITS) * UNIT_BYTES,
                           (last - first) * SEGMENT_UNITS * UNIT_BYTES));
    }
    group->trimmable = false;
    return 0;
}
