#include "store/squeeze.h"

/* Far more than a full image has changed blocks. */
#define GAPS_OF_A_SIZE 4096U

static int note_gap(struct squeeze *squeeze, struct range gap)
{
    range_array *gaps = &squeeze->gaps[min_u64(gap.units, PAGE_UNITS)];
    return gap.units > 0 && gaps->count < GAPS_OF_A_SIZE ? ARRAY_PUSH(gaps, gap) : 0;
}

static int highest_first(const void *a, const void *b)
{
    return compare_u64(((const struct range *)b)->addr, ((const struct range *)a)->addr);
}

int squeeze_start(struct squeeze *squeeze, struct space *space)
{
    squeeze->space = space;
    for (uint64_t number = 0, base = 0; number < space->map.groups.count && base < space->limit;
         number++, base += GROUP_UNITS) {
        const struct group_bits *bits = space->map.groups.items[number].bits;
        const size_t end = min_u64(GROUP_UNITS, space->limit - base);
        for (size_t at = 0; bits && at < end;) {
            const size_t start = bits_find(bits->busy, at, end, false);
            at = bits_find(bits->busy, start, end, true);
            TRY(note_gap(squeeze, (struct range){base + start, at - start}));
        }
    }
    /* The lowest go first, so that higher pages empty. */
    for (size_t size = 1; size < COUNT_OF(squeeze->gaps); size++)
        ARRAY_SORT(&squeeze->gaps[size], highest_first);
    return 0;
}

int squeeze_block(struct squeeze *squeeze, uint64_t units, uint64_t *addr)
{
    const uint64_t page = *addr;
    for (size_t size = units; size < COUNT_OF(squeeze->gaps); size++) {
        for (range_array *gaps = &squeeze->gaps[size]; gaps->count > 0;) {
            const struct range gap = gaps->items[--gaps->count];
            if (space_take_gap(squeeze->space, gap.addr, units) != 0)
                continue; /* the host has no room for it */
            *addr = gap.addr;
            space_free_now(squeeze->space, page, PAGE_UNITS);
            return note_gap(squeeze, (struct range){gap.addr + units, gap.units - units});
        }
    }
    /* A large image has gaps in groups that are no longer loaded. */
    if (space_take_below(squeeze->space, units, UINT64_MAX, addr) == 0) {
        space_free_now(squeeze->space, page, PAGE_UNITS);
        return 0;
    }
    *addr = page;
    space_free_now(squeeze->space, page + units, PAGE_UNITS - units);
    return note_gap(squeeze, (struct range){page + units, PAGE_UNITS - units});
}

void squeeze_free(struct squeeze *squeeze)
{
    for (size_t size = 0; size < COUNT_OF(squeeze->gaps); size++)
        ARRAY_FREE(&squeeze->gaps[size]);
}
