#include "store/fence.h"

#include "format/checksum.h"
#include "format/geometry.h"

static uint64_t end_of(const struct range *range)
{
    return range->addr + range->units;
}

/* The index of the first range that ends after `addr`. */
static size_t find(const struct fence *fence, uint64_t addr)
{
    size_t low = 0;
    for (size_t high = fence->count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (end_of(&fence->ranges[middle]) > addr)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* Puts `range` in the place of those from `first` to before `end`. */
static void replace(struct fence *fence, size_t first, size_t end, struct range range)
{
    memmove(fence->ranges + first + 1, fence->ranges + end, (fence->count - end) * sizeof range);
    fence->ranges[first] = range;
    fence->count = fence->count + 1 - (end - first);
}

static void close_smallest_gap(struct fence *fence)
{
    const struct range *ranges = fence->ranges;
    size_t best = 0;
    for (size_t i = 1; i + 1 < fence->count; i++)
        if (ranges[i + 1].addr - end_of(&ranges[i]) < ranges[best + 1].addr - end_of(&ranges[best]))
            best = i;
    replace(fence, best, best + 2,
            (struct range){ranges[best].addr, end_of(&ranges[best + 1]) - ranges[best].addr});
}

void fence_add(struct fence *fence, struct range range)
{
    uint64_t start = range.addr, stop = end_of(&range);
    const size_t first = start ? find(fence, start - 1) : 0;
    size_t end = first;
    for (; end < fence->count && fence->ranges[end].addr <= stop; end++) {
        start = min_u64(start, fence->ranges[end].addr);
        stop = max_u64(stop, end_of(&fence->ranges[end]));
    }
    replace(fence, first, end, (struct range){start, stop - start});
    if (fence->count > FENCE_RANGES)
        close_smallest_gap(fence);
}

uint64_t fence_skip(const struct fence *fence, uint64_t addr, uint64_t units)
{
    for (size_t i = find(fence, addr); i < fence->count && fence->ranges[i].addr < addr + units;
         i++)
        addr = end_of(&fence->ranges[i]);
    return addr;
}

uint64_t fence_end(const struct fence *fence)
{
    return fence->count ? end_of(&fence->ranges[fence->count - 1]) : 0;
}

/* A group whose map is damaged counts as full. */
static uint64_t count_free(struct freemap *map, uint64_t group, size_t from, size_t to)
{
    uint64_t words[GROUP_WORDS];
    if (group >= map->groups.count)
        return to - from;
    if (to - from == GROUP_UNITS - group_fixed_units(group))
        return to - from - min_u64(to - from, get32(map->levels[0].items[group].entry.used));
    return freemap_peek(map, group, words) == 0 ? bits_fill(words, from, to, true) : 0;
}

uint64_t fence_count_free(const struct fence *fence, struct freemap *map)
{
    uint64_t count = 0;
    for (const struct range *range = fence->ranges; range < fence->ranges + fence->count; range++) {
        for (uint64_t group = range->addr / GROUP_UNITS; group * GROUP_UNITS < end_of(range);
             group++) {
            const uint64_t base = group * GROUP_UNITS;
            const size_t from = max_u64(range->addr, base + group_fixed_units(group)) - base,
                         to = min_u64(end_of(range) - base, GROUP_UNITS);
            count += from < to ? count_free(map, group, from, to) : 0;
        }
    }
    return count;
}

static uint64_t sum_of(const struct disk_fence *saved)
{
    return checksum_bytes(&saved->commit, sizeof *saved - sizeof saved->sum);
}

void fence_save(const struct fence *fence, uint64_t held_units, struct device *device,
                uint64_t commit_id)
{
    struct disk_fence saved = {
        .commit = put64(commit_id), .held_units = put64(held_units), .count = put64(fence->count)};
    for (size_t i = 0; i < fence->count; i++) {
        saved.ranges[i].addr = put64(fence->ranges[i].addr);
        saved.ranges[i].units = put64(fence->ranges[i].units);
    }
    saved.sum = put64(sum_of(&saved));
    (void)device_write(device, &saved, sizeof saved, FENCE_PAGE * PAGE_BYTES);
}

bool fence_load(struct fence *fence, uint64_t *held_units, struct device *device,
                const struct disk_super *super, uint64_t end)
{
    struct disk_fence saved;
    fence->count = 0;
    if (device_read(device, &saved, sizeof saved, FENCE_PAGE * PAGE_BYTES) != 0 ||
        get64(saved.sum) != sum_of(&saved) || get64(saved.commit) != get64(super->sum) ||
        get64(saved.count) > FENCE_RANGES) {
        fence_add(fence, (struct range){0, end});
        return false;
    }
    for (size_t i = 0; i < get64(saved.count); i++) {
        const uint64_t addr = min_u64(get64(saved.ranges[i].addr), end),
                       units = min_u64(get64(saved.ranges[i].units), end - addr);
        if (units > 0)
            fence_add(fence, (struct range){addr, units});
    }
    *held_units = min_u64(get64(saved.held_units), end);
    return true;
}
