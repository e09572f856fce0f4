#include "history/usage.h"

#define MIN_UNSETTLED 4096U

static bool try_to_join(struct usage_run *run, const struct usage_run *next)
{
    if (next->start < run->start || next->start > run->end)
        return false;
    run->joined |= next->joined || next->start == run->end;
    run->repeated |= next->repeated || next->start < run->end;
    run->end = max_u64(run->end, next->end);
    return true;
}

static int by_start(const void *a, const void *b)
{
    return compare_u64(((const struct usage_run *)a)->start, ((const struct usage_run *)b)->start);
}

void usage_settle(struct usage *usage)
{
    struct usage_run *runs = usage->runs.items;
    ARRAY_SORT(&usage->runs, by_start);
    size_t count = 0;
    for (size_t i = 0; i < usage->runs.count; i++)
        if (count == 0 || !try_to_join(&runs[count - 1], &runs[i]))
            runs[count++] = runs[i];
    usage->runs.count = usage->settled = count;
}

int usage_add(struct usage *usage, uint64_t start, uint64_t length)
{
    const struct usage_run run = {.start = start, .end = start + length};
    if (usage->runs.count > 0 && try_to_join(&usage->runs.items[usage->runs.count - 1], &run))
        return 0;
    if (usage->runs.count >= 2 * usage->settled + MIN_UNSETTLED)
        usage_settle(usage);
    return ARRAY_PUSH(&usage->runs, run);
}

size_t usage_find(struct usage *usage, uint64_t start, uint64_t end, struct usage_run **first)
{
    size_t low = 0, high = usage->runs.count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (usage->runs.items[middle].end <= start)
            low = middle + 1;
        else
            high = middle;
    }
    while (high < usage->runs.count && usage->runs.items[high].start < end)
        high++;
    *first = high > low ? &usage->runs.items[low] : NULL;
    return high - low;
}

void usage_free(struct usage *usage)
{
    ARRAY_FREE(&usage->runs);
    usage->settled = 0;
}
