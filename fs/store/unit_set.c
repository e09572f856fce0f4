#include "store/unit_set.h"

#include <stdlib.h>

static uint64_t *existing(const struct unit_set *set, uint64_t group)
{
    return group < set->groups.count ? set->groups.items[group] : NULL;
}

static uint64_t *writable(struct unit_set *set, uint64_t group)
{
    while (set->groups.count <= group)
        if (ARRAY_PUSH(&set->groups, NULL) != 0)
            return NULL;
    if (!set->groups.items[group])
        set->groups.items[group] = calloc(GROUP_WORDS, sizeof(uint64_t));
    return set->groups.items[group];
}

const uint64_t *unit_set_bitmap(const struct unit_set *set, uint64_t group)
{
    static const uint64_t empty[GROUP_WORDS];
    return existing(set, group) ? existing(set, group) : empty;
}

int unit_set_add(struct unit_set *set, uint64_t addr, uint64_t units)
{
    uint64_t *bitmap = writable(set, addr / GROUP_UNITS);
    if (!bitmap)
        return -ENOMEM;
    set->count += bits_fill(bitmap, addr % GROUP_UNITS, addr % GROUP_UNITS + units, true);
    return 0;
}

void unit_set_remove(struct unit_set *set, uint64_t addr, uint64_t units)
{
    uint64_t *bitmap = existing(set, addr / GROUP_UNITS);
    if (bitmap)
        set->count -= bits_fill(bitmap, addr % GROUP_UNITS, addr % GROUP_UNITS + units, false);
}

static bool has_bit(const struct unit_set *set, uint64_t addr, uint64_t units, bool value)
{
    size_t start = addr % GROUP_UNITS;
    return bits_find(unit_set_bitmap(set, addr / GROUP_UNITS), start, start + units, value) <
           start + units;
}

bool unit_set_has_any(const struct unit_set *set, uint64_t addr, uint64_t units)
{
    return has_bit(set, addr, units, true);
}

bool unit_set_has_all(const struct unit_set *set, uint64_t addr, uint64_t units)
{
    return !has_bit(set, addr, units, false);
}

uint64_t unit_set_next_run(const struct unit_set *set, uint64_t *at, uint64_t end, bool member)
{
    if (*at >= end)
        return 0;
    const uint64_t base = round_down(*at, GROUP_UNITS),
                   *bitmap = unit_set_bitmap(set, base / GROUP_UNITS);
    const size_t start = bits_find(bitmap, *at - base, end - base, member);
    *at = base + start;
    return bits_find(bitmap, start, end - base, !member) - start;
}

int unit_set_merge(struct unit_set *set, uint64_t group, const uint64_t *bitmap)
{
    if (bits_end(bitmap, GROUP_WORDS) == 0)
        return 0;
    uint64_t *words = writable(set, group);
    if (!words)
        return -ENOMEM;
    for (size_t i = 0; i < GROUP_WORDS; i++) {
        set->count += (uint64_t)__builtin_popcountll(bitmap[i] & ~words[i]);
        words[i] |= bitmap[i];
    }
    return 0;
}

void unit_set_free(struct unit_set *set)
{
    for (size_t i = 0; i < set->groups.count; i++)
        free(set->groups.items[i]);
    ARRAY_FREE(&set->groups);
    set->count = 0;
}
