#include "store/space.h"

#include "format/geometry.h"

#define CHUNK_UNITS (CHUNK_BYTES / UNIT_BYTES)

/* A growing image asks the host for this many segments at a time. */
#define GROWTH_SEGMENTS 16U

int space_open(struct space *space, struct device *device, const struct disk_super *super)
{
    TRY(freemap_open(&space->map, device, super));
    space_set_cap(space, get64(super->cap));
    return 0;
}

void space_close(struct space *space)
{
    freemap_close(&space->map);
    ARRAY_FREE(&space->held);
}

static uint64_t limit_of(const struct device *device, uint64_t cap)
{
    uint64_t limit = cap ? cap : MAX_IMAGE_BYTES / UNIT_BYTES;
    if (device->fixed)
        limit = min_u64(limit, device->length / UNIT_BYTES);
    return round_down(limit, SEGMENT_UNITS);
}

void space_set_cap(struct space *space, uint64_t cap)
{
    space->limit = limit_of(space->map.device, cap);
    memset(space->first_group, 0, sizeof space->first_group);
    for (size_t i = 0; i < space->map.groups.count; i++)
        memset(space->map.groups.items[i].search_from, 0, sizeof(uint16_t[SIZE_CLASSES]));
}

static struct group *group_of(struct space *space, uint64_t addr)
{
    return &space->map.groups.items[addr / GROUP_UNITS];
}

/*
 * Each class of sizes remembers how far it has searched. Sizes up to a page have a class each, so
 * no gap that fits them is missed; larger ones share by powers of two. Whole pages are aligned.
 */
static unsigned size_class(uint64_t units)
{
    if (units <= PAGE_UNITS)
        return (unsigned)units - 1;
    unsigned doublings = 60U - (unsigned)__builtin_clzll(units - 1);
    return (unsigned)PAGE_UNITS + 2 * doublings + (units % PAGE_UNITS == 0);
}

static int back_segments(struct space *space, uint64_t base, size_t first, size_t end)
{
    struct group *group = group_of(space, base);
    group->trimmable = true;
    TRY(device_reserve(space->map.device, (base + first * SEGMENT_UNITS) * UNIT_BYTES,
                       (end - first) * SEGMENT_UNITS * UNIT_BYTES));
    bits_fill(group->backed, first, end, true);
    bits_fill(group->refused, first, end, false);
    return 0;
}

/* Has the host reserve the segments under a range (S1). */
static int back(struct space *space, uint64_t addr, uint64_t units)
{
    struct group *group = group_of(space, addr);
    const uint64_t base = round_down(addr, GROUP_UNITS);
    const size_t end = div_up(addr - base + units, SEGMENT_UNITS);
    size_t first = bits_find(group->backed, (addr - base) / SEGMENT_UNITS, end, false);
    if (first == end)
        return 0;
    size_t ahead = end;
    if ((base + first * SEGMENT_UNITS) * UNIT_BYTES >= space->map.device->length)
        ahead = min_u64(first + GROWTH_SEGMENTS,
                        min_u64(GROUP_SEGMENTS, (space->limit - base) / SEGMENT_UNITS));
    int err = back_segments(space, base, first, max_u64(ahead, end));
    if (err != -ENOSPC)
        return err;
    /* One by one, to learn which of them the host lacks. */
    while (first < end && (err = back_segments(space, base, first, first + 1)) == 0)
        first++;
    if (err == -ENOSPC)
        bits_fill(group->refused, first, first + 1, true);
    return err;
}

/* Before a group changes: its map block, those above it and the superblocks must be writable too.
 * A sparse or reflinked copy of an image does not own their space. */
static int back_homes(struct space *space, uint64_t addr)
{
    struct group *group = group_of(space, addr);
    for (unsigned level = 0; level < MAP_LEVELS && !group->homes_backed; level++) {
        uint64_t first = round_down(addr / GROUP_UNITS, map_span(level));
        TRY(back(space, first * GROUP_UNITS, group_fixed_units(first)));
    }
    group->homes_backed = true;
    return 0;
}

static int back_with_homes(struct space *space, uint64_t addr, uint64_t units)
{
    TRY(back_homes(space, addr));
    return back(space, addr, units);
}

/* The first unit from `at` on that follows what the host has refused of the range, or `at`. */
static size_t skip_refused(const struct group *group, size_t at, uint64_t units)
{
    const size_t end = div_up(at + units, SEGMENT_UNITS);
    const size_t first = bits_find(group->refused, at / SEGMENT_UNITS, end, true);
    return first == end ? at
                        : bits_find(group->refused, first, GROUP_SEGMENTS, false) * SEGMENT_UNITS;
}

/* `refused` becomes true if the host had no room for a free range. A later search retries it, but
 * this one then asks for no other hole: a large image has millions. */
static int search_group(struct space *space, uint64_t base, uint64_t units, bool *refused,
                        uint64_t *addr)
{
    struct group *group = group_of(space, base);
    uint16_t *resume = &group->search_from[size_class(units)];
    const size_t end = min_u64(GROUP_UNITS, space->limit - base);
    const size_t alignment = units % PAGE_UNITS == 0 ? PAGE_UNITS : 1;
    for (size_t at = *resume;;) {
        at = round_up(bits_find(group->bits->busy, at, end, false), alignment);
        if (!*refused)
            *resume = (uint16_t)(at + units > end ? GROUP_UNITS : at);
        if (at + units > end)
            return -ENOSPC;
        size_t stop = bits_find(group->bits->busy, at, at + units, true);
        if (stop < at + units) {
            at = stop;
            continue;
        }
        if (*refused && skip_refused(group, at, units) > at) {
            at = min_u64(end, skip_refused(group, at, units));
            continue;
        }
        *addr = base + at;
        int err = back_with_homes(space, *addr, units);
        if (err != -ENOSPC)
            return err;
        *refused = true;
        if (!group->homes_backed || *addr * UNIT_BYTES >= space->map.device->length)
            return -ENOSPC;
    }
}

/* Finds backed, free units and makes them busy. */
static int search(struct space *space, uint64_t units, uint64_t *addr)
{
    struct freemap *map = &space->map;
    unsigned kind = size_class(units);
    bool refused = false;
    for (uint64_t number = space->first_group[kind]; number * GROUP_UNITS < space->limit;
         number++) {
        uint64_t base = number * GROUP_UNITS;
        if (refused && base * UNIT_BYTES >= map->device->length)
            break;
        if (!refused)
            space->first_group[kind] = number;
        if (number == map->groups.count)
            TRY(freemap_add_group(map));
        struct group *group = &map->groups.items[number];
        if (group->search_from[kind] == GROUP_UNITS ||
            get32(map->levels[0].items[number].entry.used) + group_fixed_units(number) + units >
                GROUP_UNITS)
            continue;
        int err = freemap_load(map, number);
        if (!err)
            err = search_group(space, base, units, &refused, addr);
        if (!err)
            bits_fill(group->bits->busy, *addr - base, *addr - base + units, true);
        if (err != -ENOSPC && !group->damaged)
            return err;
    }
    return -ENOSPC;
}

static void make_available(struct space *space, uint64_t addr, uint64_t units)
{
    struct group *group = group_of(space, addr);
    size_t start = addr % GROUP_UNITS;
    bits_fill(group->bits->busy, start, start + units, false);
    group->trimmable = true;
    /* The range may complete a gap that begins before it. */
    uint16_t resume = (uint16_t)(start - min_u64(start, CHUNK_UNITS));
    for (unsigned kind = 0; kind < SIZE_CLASSES; kind++) {
        group->search_from[kind] = (uint16_t)min_u64(group->search_from[kind], resume);
        space->first_group[kind] = min_u64(space->first_group[kind], addr / GROUP_UNITS);
    }
}

/* Tries to have at least `wanted` pages in the pool. Filling it in batches keeps metadata together.
 */
static int pool_ensure(struct space *space, size_t wanted)
{
    if (space->pool_count >= wanted)
        return 0;
    while (space->pool_count < POOL_PAGES) {
        uint64_t addr;
        int err = search(space, PAGE_UNITS, &addr);
        if (err)
            return err == -ENOSPC && space->pool_count >= wanted ? 0 : err;
        group_of(space, addr)->pins++;
        space->pool[(space->pool_start + space->pool_count++) % POOL_PAGES] = addr;
    }
    return 0;
}

static uint64_t pool_pop(struct space *space)
{
    uint64_t addr = space->pool[space->pool_start];
    space->pool_start = (space->pool_start + 1) % POOL_PAGES;
    space->pool_count--;
    group_of(space, addr)->pins--;
    return addr;
}

int space_fill_reserve(struct space *space)
{
    return pool_ensure(space, RESERVE_PAGES);
}

int space_take_page(struct space *space, enum reserve reserve, uint64_t *addr)
{
    TRY(pool_ensure(space, (size_t)reserve + 1));
    *addr = pool_pop(space);
    freemap_mark(&space->map, *addr, PAGE_UNITS, true);
    return 0;
}

int space_take(struct space *space, uint64_t units, uint64_t *addr)
{
    assert(units > 0 && units <= CHUNK_UNITS);
    TRY(space_fill_reserve(space));
    TRY(search(space, units, addr));
    freemap_mark(&space->map, *addr, units, true);
    return 0;
}

int space_take_at(struct space *space, uint64_t addr, uint64_t units)
{
    size_t start = addr % GROUP_UNITS;
    if (!range_is_valid(addr, units) || addr + units > space->limit)
        return -ENOSPC;
    TRY(space_fill_reserve(space));
    TRY(freemap_load(&space->map, addr / GROUP_UNITS));
    uint64_t *busy = group_of(space, addr)->bits->busy;
    if (bits_find(busy, start, start + units, true) < start + units)
        return -ENOSPC;
    TRY(back_with_homes(space, addr, units));
    bits_fill(busy, start, start + units, true);
    freemap_mark(&space->map, addr, units, true);
    return 0;
}

int space_prepare_free(struct space *space, uint64_t addr, uint64_t units)
{
    TRY(freemap_load(&space->map, addr / GROUP_UNITS));
    TRY(back_homes(space, addr));
    size_t start = addr % GROUP_UNITS;
    return bits_find(group_of(space, addr)->bits->used, start, start + units, false) ==
                   start + units
               ? 0
               : ERR_STRUCTURE;
}

void space_free_now(struct space *space, uint64_t addr, uint64_t units)
{
    freemap_mark(&space->map, addr, units, false);
    make_available(space, addr, units);
}

void space_free_later(struct space *space, uint64_t addr, uint64_t units)
{
    freemap_mark(&space->map, addr, units, false);
    space->held_units += units;
    /* Fixed units separate the groups, so ranges that touch are in the same one. */
    struct range *next = &space->held.items[space->held.count];
    if (space->held.count > 0 && next[-1].addr + next[-1].units == addr) {
        next[-1].units += units;
        return;
    }
    group_of(space, addr)->pins++;
    *next = (struct range){addr, units};
    space->held.count++;
}

void space_release(struct space *space, const range_array *ranges)
{
    for (size_t i = 0; i < ranges->count; i++) {
        group_of(space, ranges->items[i].addr)->pins--;
        make_available(space, ranges->items[i].addr, ranges->items[i].units);
    }
}

/* Units up to the last busy one (S2), in whole segments. */
static int busy_length(struct space *space, uint64_t *length)
{
    struct freemap *map = &space->map;
    uint64_t number = map->groups.count - 1;
    while (number > 0 && get32(map->levels[0].items[number].entry.used) == 0 &&
           map->groups.items[number].pins == 0)
        number--;
    TRY(freemap_load(map, number));
    *length = number * GROUP_UNITS +
              round_up(bits_end(map->groups.items[number].bits->busy, GROUP_WORDS), SEGMENT_UNITS);
    return 0;
}

int space_trim_tail(struct space *space)
{
    struct device *device = space->map.device;
    while (space->pool_count > 0)
        make_available(space, pool_pop(space), PAGE_UNITS);
    TRY(space_fill_reserve(space));

    uint64_t length;
    TRY(busy_length(space, &length));
    if (device->fixed || length * UNIT_BYTES >= device->length)
        return 0;
    for (uint64_t number = length / GROUP_UNITS; number < space->map.groups.count; number++) {
        uint64_t kept = length - min_u64(length, number * GROUP_UNITS);
        struct group *group = &space->map.groups.items[number];
        bits_fill(group->backed, kept / SEGMENT_UNITS, GROUP_SEGMENTS, false);
        group->homes_backed = false;
    }
    return device->ops->shorten(device, length * UNIT_BYTES);
}

int space_trim_group(struct space *space, uint64_t number)
{
    struct device *device = space->map.device;
    struct group *group = &space->map.groups.items[number];
    const uint64_t base = number * GROUP_UNITS, length = device->length / UNIT_BYTES;
    if (!group->trimmable || group->damaged || base >= length)
        return 0;
    TRY(freemap_load(&space->map, number));
    const size_t end = min_u64(GROUP_UNITS, length - base);
    for (size_t at = 0; at < end;) {
        size_t start = bits_find(group->bits->busy, at, end, false);
        at = bits_find(group->bits->busy, start, end, true);
        size_t first = div_up(start, SEGMENT_UNITS), last = at / SEGMENT_UNITS;
        if (first >= last)
            continue;
        bits_fill(group->backed, first, last, false);
        TRY(device->ops->discard(device, (base + first * SEGMENT_UNITS) * UNIT_BYTES,
                                 (last - first) * SEGMENT_UNITS * UNIT_BYTES));
    }
    group->trimmable = false;
    return 0;
}

uint64_t space_capacity(struct device *device, uint64_t cap)
{
    uint64_t units = min_u64(limit_of(device, cap), device->ops->room(device) / UNIT_BYTES);
    uint64_t overhead = group_fixed_units(0) + units / GROUP_UNITS * group_fixed_units(1) +
                        RESERVE_PAGES * PAGE_UNITS;
    return units - min_u64(units, overhead);
}
