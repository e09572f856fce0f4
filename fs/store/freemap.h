/*
 * The free map: a bitmap for each group of units, loaded on demand, under a small radix tree.
 *
 * Each map block has two fixed homes and is written to the one that the last commit does not use,
 * so saving the map allocates nothing. This module keeps the map; space.h decides what to take.
 */
#pragma once

#include "store/device.h"
#include "store/unit_set.h"

/* The host backs and releases the image in segments. */
#define SEGMENT_UNITS UINT64_C(128)
#define GROUP_SEGMENTS (GROUP_UNITS / SEGMENT_UNITS)

#define SIZE_CLASSES 18U

struct range {
    uint64_t addr, units;
};

typedef ARRAY(struct range) range_array;

struct group_bits {
    uint64_t sealed[GROUP_WORDS]; /* what the last commit recorded */
    uint64_t used[GROUP_WORDS];   /* what the next commit will record */
    uint64_t busy[GROUP_WORDS];   /* that, and all else that must not be handed out */
};

struct group {
    struct group_bits *bits; /* NULL until loaded */
    uint32_t pins;           /* busy ranges that `used` does not show; they keep it loaded */
    bool damaged;            /* its map block cannot be read */
    bool homes_backed;       /* the host has reserved all that saving a change to it writes */
    bool trimmable;          /* the host may back segments that are free */
    uint16_t search_from[SIZE_CLASSES];
    uint64_t backed[BITS_WORDS(GROUP_SEGMENTS)]; /* segments known to be reserved on the host */
    uint64_t
        refused[BITS_WORDS(GROUP_SEGMENTS)]; /* those that it had no room for when last asked */
};

struct map_slot {
    struct disk_map_entry entry;
    bool dirty;
};

struct freemap {
    struct device *device;
    uint64_t image;
    const struct holds *holds; /* what is busy for the sake of readers; may be NULL */
    ARRAY(struct group) groups;
    ARRAY(struct map_slot) levels[MAP_LEVELS];
    uint64_t used;  /* units */
    uint64_t churn; /* units marked either way since it was opened */
    size_t loaded;  /* groups */
    bool index_damaged;
};

typedef ARRAY(struct disk_block) block_array;

/* Reads the index. Damage there is no error: it sets index_damaged and marks the groups below. */
int freemap_open(struct freemap *map, struct device *device, const struct disk_super *super);
void freemap_close(struct freemap *map);

int freemap_add_group(struct freemap *map);
int freemap_load(struct freemap *map, uint64_t group);

/* Copies out the GROUP_WORDS words of `used`, without keeping the group loaded. */
int freemap_peek(struct freemap *map, uint64_t group, uint64_t *words);

/* Unloads groups that match the device, once many are loaded. No commit may be under way. */
void freemap_shed(struct freemap *map);

/* Changes `used` within one loaded group. */
void freemap_mark(struct freemap *map, uint64_t addr, uint64_t units, bool used);

/* Makes `used` equal to `set` everywhere, damaged groups included. What was busy stays busy. */
int freemap_replace(struct freemap *map, const struct unit_set *set);

/* Appends the changed map blocks, ready to write, and sets the map, length and use in `super`. */
int freemap_seal(struct freemap *map, struct disk_super *super, block_array *blocks);
