#include "store/space.h"

#include "format/geometry.h"
#include "store/backing.h"

int space_open(struct space *space, struct device *device, const struct disk_super *super,
               struct holds *holds)
{
    TRY(freemap_open(&space->map, device, super));
    space->map.holds = space->holds = holds;
    space_set_format(space, super);
    return 0;
}

void space_close(struct space *space)
{
    freemap_close(&space->map);
    ARRAY_FREE(&space->pool);
    ARRAY_FREE(&space->deferred);
}

uint64_t space_limit(const struct device *device, uint64_t cap)
{
    uint64_t limit = cap ? cap : MAX_IMAGE_BYTES / UNIT_BYTES;
    if (device->fixed)
        limit = min_u64(limit, device->length / UNIT_BYTES);
    return round_down(limit, SEGMENT_UNITS);
}

void space_set_cap(struct space *space, uint64_t cap)
{
    space->limit = space_limit(space->map.device, cap);
    space->limit -= space->floor ? PAGE_UNITS : 0;
    space_search_anew(space);
}

void space_search_anew(struct space *space)
{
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

/* S2. */
static uint64_t past_fence(const struct space *space, uint64_t addr, uint64_t units)
{
    const struct fence *fence = &space->holds->inherited;
    return fence->count ? fence_skip(fence, addr, units) : addr;
}

/* S1. */
static int back(struct space *space, uint64_t addr, uint64_t units)
{
    TRY(backing_reserve_homes(&space->map, addr / GROUP_UNITS));
    return backing_reserve(&space->map, addr, units, space->limit);
}

/* `refused` becomes true if the host had no room for a free range. A later search retries it, but
 * this one then skips the holes that were refused before: a large image has millions. */
static int search_group(struct space *space, uint64_t base, uint64_t units, bool *refused,
                        uint64_t *addr)
{
    struct group *group = group_of(space, base);
    uint16_t *resume = &group->search_from[size_class(units)];
    const size_t end = min_u64(GROUP_UNITS, space->limit - base);
    const size_t alignment = units % PAGE_UNITS == 0 ? PAGE_UNITS : 1;
    for (size_t at = base ? *resume : max_u64(*resume, space->floor);;) {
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
        if (past_fence(space, base + at, units) > base + at) {
            at = min_u64(end, past_fence(space, base + at, units) - base);
            continue;
        }
        if (*refused && backing_skip_refused(group, at, units) > at) {
            at = min_u64(end, backing_skip_refused(group, at, units));
            continue;
        }
        *addr = base + at;
        int err = back(space, *addr, units);
        if (err != -ENOSPC)
            return err;
        *refused = true;
        if (!group->homes_backed || *addr * UNIT_BYTES >= space->map.device->length)
            return -ENOSPC;
    }
}

static int search_groups(struct space *space, uint64_t units, uint64_t *addr)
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
                GROUP_UNITS ||
            past_fence(space, base, units) >= base + GROUP_UNITS)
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

/* Finds backed, free units and makes them busy. */
static int search(struct space *space, uint64_t units, uint64_t *addr)
{
    const int err = search_groups(space, units, addr);
    return err == -ENOSPC && hold_review(space) ? search_groups(space, units, addr) : err;
}

void space_offer(struct space *space, uint64_t addr, uint64_t units)
{
    if (addr / GROUP_UNITS >= space->map.groups.count)
        return;
    struct group *group = group_of(space, addr);
    size_t start = addr % GROUP_UNITS;
    if (group->bits)
        bits_fill(group->bits->busy, start, start + units, false);
    group->trimmable = true;
    /* The range may complete a gap that begins before it. */
    uint16_t resume = (uint16_t)(start - min_u64(start, CHUNK_UNITS));
    for (unsigned kind = 0; kind < SIZE_CLASSES; kind++) {
        group->search_from[kind] = (uint16_t)min_u64(group->search_from[kind], resume);
        space->first_group[kind] = min_u64(space->first_group[kind], addr / GROUP_UNITS);
    }
}

uint64_t space_extra_reserve(const struct space *space)
{
    /* A damaged table was counted only in part, so freeing its nodes can lead below 0. */
    const uint64_t units = get64(space->reference_units);
    return units <= INT64_MAX ? units : 0;
}

static size_t pages_to_leave(const struct space *space, enum reserve reserve)
{
    return (size_t)reserve + (reserve > RESERVE_SOME ? space_extra_reserve(space) / PAGE_UNITS : 0);
}

static size_t pool_count(const struct space *space)
{
    return space->pool.count - space->pool_start;
}

/* Tries to have at least `wanted` pages in the pool. Filling it in batches keeps metadata together.
 */
static int pool_ensure(struct space *space, size_t wanted)
{
    const size_t count = pool_count(space);
    if (count >= wanted)
        return 0;
    const size_t full = POOL_PAGES + space_extra_reserve(space) / PAGE_UNITS;
    TRY(ARRAY_RESERVE(&space->pool, full - count));
    memmove(space->pool.items, space->pool.items + space->pool_start, count * sizeof(uint64_t));
    space->pool_start = 0;
    for (space->pool.count = count; space->pool.count < full;) {
        uint64_t addr;
        int err = search(space, PAGE_UNITS, &addr);
        if (err)
            return err == -ENOSPC && space->pool.count >= wanted ? 0 : err;
        group_of(space, addr)->pins++;
        space->pool.items[space->pool.count++] = addr;
    }
    return 0;
}

static uint64_t pool_pop(struct space *space)
{
    const uint64_t addr = space->pool.items[space->pool_start++];
    group_of(space, addr)->pins--;
    return addr;
}

static void empty_pool(struct space *space)
{
    while (pool_count(space) > 0)
        space_offer(space, pool_pop(space), PAGE_UNITS);
}

void space_set_format(struct space *space, const struct disk_super *super)
{
    empty_pool(space);
    space->floor = super_is_format1(super) ? 0 : HEAD_UNITS;
    space_set_cap(space, get64(super->cap));
}

uint64_t space_lend_page(struct space *space)
{
    if (pool_ensure(space, RESERVE_SOME + 1) != 0)
        return 0;
    uint64_t *first = &space->pool.items[space->pool_start];
    for (uint64_t *other = first + 1; other < first + pool_count(space); other++) {
        const uint64_t addr = *other;
        if (addr > *first) {
            *other = *first;
            *first = addr;
        }
    }
    group_of(space, *first)->pins++;
    return pool_pop(space);
}

void space_return_page(struct space *space, uint64_t addr)
{
    group_of(space, addr)->pins--;
    space_offer(space, addr, PAGE_UNITS);
}

int space_fill_reserve(struct space *space)
{
    return pool_ensure(space, pages_to_leave(space, RESERVE_ALL));
}

int space_take_page(struct space *space, enum reserve reserve, uint64_t *addr)
{
    TRY(pool_ensure(space, pages_to_leave(space, reserve) + 1));
    *addr = pool_pop(space);
    freemap_mark(&space->map, *addr, PAGE_UNITS, true);
    return 0;
}

int space_take(struct space *space, uint64_t units, uint64_t *addr)
{
    assert(units > 0 && units <= CHUNK_UNITS);
    TRY(space_fill_reserve(space));
    int err = search(space, units, addr);
    if (err == -ENOSPC)
        space->cramped = true;
    TRY(err);
    freemap_mark(&space->map, *addr, units, true);
    space->data_end = *addr + units;
    return 0;
}

int space_take_gap(struct space *space, uint64_t addr, uint64_t units)
{
    size_t start = addr % GROUP_UNITS;
    if (!range_is_valid(addr, units) || addr < space->floor || addr + units > space->limit ||
        past_fence(space, addr, units) > addr)
        return -ENOSPC;
    TRY(freemap_load(&space->map, addr / GROUP_UNITS));
    uint64_t *busy = group_of(space, addr)->bits->busy;
    if (bits_find(busy, start, start + units, true) < start + units)
        return -ENOSPC;
    TRY(back(space, addr, units));
    bits_fill(busy, start, start + units, true);
    freemap_mark(&space->map, addr, units, true);
    return 0;
}

int space_take_at(struct space *space, uint64_t addr, uint64_t units)
{
    TRY(space_fill_reserve(space));
    TRY(space_take_gap(space, addr, units));
    space->data_end = addr + units;
    return 0;
}

int space_take_below(struct space *space, uint64_t units, uint64_t end, uint64_t *addr)
{
    int err = space_fill_reserve(space); /* so that it has first pick of the whole pages */
    if (!err || err == -ENOSPC)
        err = search(space, units, addr);
    TRY(err == -ENOSPC ? -ENOENT : err);
    if (*addr + units > end) {
        space_offer(space, *addr, units);
        return -ENOENT;
    }
    freemap_mark(&space->map, *addr, units, true);
    return 0;
}

void space_reserve_ahead(struct space *space, uint64_t units)
{
    const uint64_t addr = space->data_end, base = round_down(addr, GROUP_UNITS);
    if (addr >= space->limit || addr * UNIT_BYTES > space->map.device->length ||
        addr / GROUP_UNITS >= space->map.groups.count || !group_of(space, addr)->bits)
        return;
    /* Only what is free: in a sparse or reflinked copy, the rest would take space for nothing. And
     * no more than was asked for, which takes about as long as the writer is busy. */
    const size_t stop = min_u64(addr - base + units, min_u64(GROUP_UNITS, space->limit - base));
    const uint64_t end =
        base + bits_find(group_of(space, addr)->bits->busy, addr - base, stop, true);
    if (end > addr)
        backing_reserve(&space->map, addr, end - addr, end);
}

int space_check_used(struct space *space, uint64_t addr, uint64_t units)
{
    TRY(freemap_load(&space->map, addr / GROUP_UNITS));
    size_t start = addr % GROUP_UNITS;
    return bits_find(group_of(space, addr)->bits->used, start, start + units, false) ==
                   start + units
               ? 0
               : ERR_STRUCTURE;
}

int space_prepare_free(struct space *space, uint64_t addr, uint64_t units)
{
    TRY(space_check_used(space, addr, units));
    return backing_reserve_homes(&space->map, addr / GROUP_UNITS);
}

void space_free_now(struct space *space, uint64_t addr, uint64_t units)
{
    freemap_mark(&space->map, addr, units, false);
    space_offer(space, addr, units);
}

void space_free_later(struct space *space, uint64_t addr, uint64_t units)
{
    freemap_mark(&space->map, addr, units, false);
    space->deferred_units += units;
    /* Fixed units separate the groups, so ranges that touch are in the same one. */
    struct range *next = &space->deferred.items[space->deferred.count];
    if (space->deferred.count > 0 && next[-1].addr + next[-1].units == addr) {
        next[-1].units += units;
        return;
    }
    group_of(space, addr)->pins++;
    *next = (struct range){addr, units};
    space->deferred.count++;
}

int space_lower_pool(struct space *space, bool refill)
{
    empty_pool(space);
    return refill ? space_fill_reserve(space) : 0;
}

uint64_t space_capacity(struct device *device, const struct disk_super *super)
{
    const uint64_t ends = super_is_format1(super) ? group_fixed_units(0) : HEAD_UNITS + PAGE_UNITS;
    uint64_t units =
        min_u64(space_limit(device, get64(super->cap)), device_room(device) / UNIT_BYTES);
    uint64_t overhead =
        ends + units / GROUP_UNITS * group_fixed_units(1) + RESERVE_PAGES * PAGE_UNITS;
    return units - min_u64(units, overhead);
}
