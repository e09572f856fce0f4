/* Where the parts with fixed addresses lie, and how much each level of the two radix trees covers.
 */
#pragma once

#include "format/layout.h"

/* Copies 0 and 2 take even sequence numbers, 1 and 3 odd ones. */
static inline uint64_t super_offset(unsigned copy)
{
    return (copy / 2 * 16 + copy % 2) * PAGE_BYTES;
}

/* Groups below one free-map block of `level`. */
static inline uint64_t map_span(unsigned level)
{
    uint64_t groups = 1;
    while (level-- > 0)
        groups *= MAP_FANOUT;
    return groups;
}

/* The level of the blocks that the superblock's map entries describe. */
static inline unsigned map_height(uint64_t groups)
{
    unsigned level = 0;
    while (div_up(groups, map_span(level)) > MAP_TOP_ENTRIES)
        level++;
    return level;
}

/* A map block's two homes lie at the start of the first group that it covers. */
static inline uint64_t map_home(unsigned level, uint64_t position, unsigned side)
{
    uint64_t group = position * map_span(level);
    return group * GROUP_UNITS + ((group ? 0 : 2) + 2 * level + side) * PAGE_UNITS;
}

/* Units at the start of `group` that belong to superblocks and map homes. */
static inline uint64_t group_fixed_units(uint64_t group)
{
    if (group == 0)
        return super_offset(SUPER_COPIES - 1) / UNIT_BYTES + PAGE_UNITS;
    unsigned levels = 1;
    while (levels < MAP_LEVELS && group % map_span(levels) == 0)
        levels++;
    return PAGE_UNITS * 2 * levels;
}

/* True if an allocation could have returned these units. */
static inline bool range_is_valid(uint64_t addr, uint64_t units)
{
    uint64_t start = addr % GROUP_UNITS;
    return addr < MAX_IMAGE_BYTES / UNIT_BYTES && units > 0 && units <= GROUP_UNITS - start &&
           start >= group_fixed_units(addr / GROUP_UNITS);
}

/* Inodes below one table block of `level`. */
static inline uint64_t table_span(unsigned level)
{
    uint64_t inodes = TABLE_SLOTS;
    while (level-- > 0)
        inodes *= TABLE_FANOUT;
    return inodes;
}
