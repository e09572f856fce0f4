#include "store/freemap.h"

#include "format/checksum.h"
#include "format/geometry.h"
#include "format/verify.h"
#include "store/hold.h"

#include <stdlib.h>

#define LOADED_GROUPS_KEPT 256U

static struct map_slot *slot_at(struct freemap *map, unsigned level, uint64_t position)
{
    return &map->levels[level].items[position];
}

static int read_block(struct freemap *map, unsigned level, uint64_t position,
                      struct disk_block *block)
{
    const struct disk_map_entry *entry = &slot_at(map, level, position)->entry;
    uint64_t addr = map_home(level, position, entry->side);
    TRY(device_read(map->device, block, sizeof *block, addr * UNIT_BYTES));
    int err = verify_read(block, map->image, addr);
    if (!err && get64(block->header.sum) != get64(entry->sum))
        err = ERR_CHECKSUM;
    if (!err && !block_matches(block, (struct block_id){BLOCK_MAP, (uint32_t)position, level}))
        err = ERR_STRUCTURE;
    if (err)
        device_doubt(map->device);
    return err;
}

int freemap_add_group(struct freemap *map)
{
    uint64_t group = map->groups.count;
    for (unsigned level = 0; level < MAP_LEVELS; level++)
        if (map->levels[level].count <= group / map_span(level))
            TRY(ARRAY_PUSH(&map->levels[level], (struct map_slot){0}));
    return ARRAY_PUSH(&map->groups, (struct group){0});
}

static int load_index(struct freemap *map, unsigned level, uint64_t position)
{
    if (get32(slot_at(map, level, position)->entry.used) == 0)
        return 0;
    struct disk_block block;
    int err = read_block(map, level, position, &block);
    if (error_is_damage(err)) {
        uint64_t first = position * map_span(level);
        for (uint64_t group = first; group < min_u64(first + map_span(level), map->groups.count);
             group++)
            map->groups.items[group].damaged = true;
        map->index_damaged = true;
        return 0;
    }
    TRY(err);
    uint64_t first = position * MAP_FANOUT;
    for (uint64_t i = 0; i < MAP_FANOUT && first + i < map->levels[level - 1].count; i++)
        slot_at(map, level - 1, first + i)->entry = block.map[i];
    return 0;
}

int freemap_open(struct freemap *map, struct device *device, const struct disk_super *super)
{
    *map = (struct freemap){
        .device = device, .image = checksum_image_id(super), .used = get64(super->used)};
    while (map->groups.count < div_up(get64(super->length), GROUP_UNITS))
        TRY(freemap_add_group(map));

    unsigned height = map_height(map->groups.count);
    for (size_t i = 0; i < map->levels[height].count; i++)
        slot_at(map, height, i)->entry = super->map[i];
    /* Levels above the top have no block yet, and need one when the image grows into them. */
    for (unsigned level = height + 1; level < MAP_LEVELS; level++)
        slot_at(map, level, 0)->dirty = true;
    for (unsigned level = height; level > 0; level--)
        for (size_t i = 0; i < map->levels[level].count; i++)
            TRY(load_index(map, level, i));
    return 0;
}

void freemap_close(struct freemap *map)
{
    for (size_t i = 0; i < map->groups.count; i++)
        free(map->groups.items[i].bits);
    ARRAY_FREE(&map->groups);
    for (unsigned level = 0; level < MAP_LEVELS; level++)
        ARRAY_FREE(&map->levels[level]);
}

static int read_bitmap(struct freemap *map, uint64_t group, uint64_t *words)
{
    struct disk_block block;
    TRY(read_block(map, 0, group, &block));
    uint32_t used = 0;
    for (size_t i = 0; i < GROUP_WORDS; i++) {
        words[i] = get64(block.bitmap[i]);
        used += (uint32_t)__builtin_popcountll(words[i]);
    }
    size_t fixed = group_fixed_units(group);
    return used == get32(slot_at(map, 0, group)->entry.used) &&
                   bits_find(words, 0, fixed, true) == fixed
               ? 0
               : ERR_STRUCTURE;
}

int freemap_load(struct freemap *map, uint64_t number)
{
    if (number >= map->groups.count)
        return ERR_STRUCTURE;
    struct group *group = &map->groups.items[number];
    if (group->bits)
        return 0;
    if (group->damaged)
        return ERR_CHECKSUM;
    struct group_bits *bits = calloc(1, sizeof *bits);
    if (!bits)
        return -ENOMEM;
    int err = get32(slot_at(map, 0, number)->entry.used) ? read_bitmap(map, number, bits->used) : 0;
    if (err) {
        group->damaged = err == ERR_CHECKSUM || err == ERR_STRUCTURE;
        free(bits);
        return err;
    }
    memcpy(bits->sealed, bits->used, sizeof bits->sealed);
    const uint64_t *held = map->holds ? unit_set_bitmap(&map->holds->held, number) : bits->used;
    for (size_t i = 0; i < GROUP_WORDS; i++)
        bits->busy[i] = bits->used[i] | held[i];
    bits_fill(bits->busy, 0, group_fixed_units(number), true);
    group->bits = bits;
    map->loaded++;
    return 0;
}

int freemap_peek(struct freemap *map, uint64_t number, uint64_t *words)
{
    const struct group *group = &map->groups.items[number];
    if (group->damaged)
        return ERR_CHECKSUM;
    if (!group->bits && get32(slot_at(map, 0, number)->entry.used))
        return read_bitmap(map, number, words);
    for (size_t i = 0; i < GROUP_WORDS; i++)
        words[i] = group->bits ? group->bits->used[i] : 0;
    return 0;
}

void freemap_shed(struct freemap *map)
{
    for (size_t i = 0; i < map->groups.count && map->loaded > LOADED_GROUPS_KEPT; i++) {
        struct group *group = &map->groups.items[i];
        if (group->bits && group->pins == 0 && !slot_at(map, 0, i)->dirty) {
            free(group->bits);
            group->bits = NULL;
            map->loaded--;
        }
    }
}

static void count_change(struct freemap *map, uint64_t group, int64_t units)
{
    add32(&slot_at(map, 0, group)->entry.used, units);
    map->used += (uint64_t)units;
    for (unsigned level = 0; level < MAP_LEVELS; level++, group /= MAP_FANOUT)
        slot_at(map, level, group)->dirty = true;
}

void freemap_mark(struct freemap *map, uint64_t addr, uint64_t units, bool used)
{
    uint64_t group = addr / GROUP_UNITS, start = addr % GROUP_UNITS;
    int64_t changed =
        (int64_t)bits_fill(map->groups.items[group].bits->used, start, start + units, used);
    map->churn += (uint64_t)changed;
    count_change(map, group, used ? changed : -changed);
}

int freemap_replace(struct freemap *map, const struct unit_set *set)
{
    while (map->groups.count < set->groups.count)
        TRY(freemap_add_group(map));
    map->used = 0;
    for (size_t number = 0; number < map->groups.count; number++) {
        struct group *group = &map->groups.items[number];
        const uint64_t *words = unit_set_bitmap(set, number);
        slot_at(map, 0, number)->entry.used = put32(0);
        group->damaged = false;
        int64_t used = 0;
        if (group->bits || bits_end(words, GROUP_WORDS) > 0) {
            TRY(freemap_load(map, number));
            assert(group->bits);
            for (size_t i = 0; i < GROUP_WORDS; i++) {
                group->bits->used[i] = words[i];
                group->bits->busy[i] |= words[i];
                used += __builtin_popcountll(words[i]);
            }
            group->pins++;
        }
        count_change(map, number, used);
    }
    map->index_damaged = false;
    return 0;
}

/* Units up to the last one in use, in whole segments. */
static uint64_t used_length(struct freemap *map, uint64_t previous)
{
    uint64_t group = map->groups.count - 1;
    while (group > 0 && get32(slot_at(map, 0, group)->entry.used) == 0)
        group--;
    if (freemap_load(map, group) != 0)
        return min_u64(previous, (group + 1) * GROUP_UNITS); /* unloaded, so unchanged */
    uint64_t end = bits_end(map->groups.items[group].bits->used, GROUP_WORDS);
    return group * GROUP_UNITS + round_up(max_u64(end, group_fixed_units(group)), SEGMENT_UNITS);
}

/* Fills in the body of a map block, and returns what its entry counts as used. */
static uint32_t compose(struct freemap *map, unsigned level, uint64_t position,
                        struct disk_block *block)
{
    if (level == 0) {
        struct group_bits *bits = map->groups.items[position].bits;
        if (bits)
            memcpy(bits->sealed, bits->used, sizeof bits->sealed);
        for (size_t i = 0; bits && i < GROUP_WORDS; i++)
            block->bitmap[i] = put64(bits->used[i]);
        return get32(slot_at(map, 0, position)->entry.used);
    }
    uint32_t used = 0;
    uint64_t first = position * MAP_FANOUT;
    for (uint64_t i = 0; i < MAP_FANOUT && first + i < map->levels[level - 1].count; i++) {
        block->map[i] = slot_at(map, level - 1, first + i)->entry;
        used += get32(block->map[i].used) != 0;
    }
    return used;
}

static int seal_block(struct freemap *map, unsigned level, uint64_t position, le64 birth,
                      block_array *blocks)
{
    struct map_slot *slot = slot_at(map, level, position);
    uint8_t side = !slot->entry.side;
    struct disk_block block = {.header = {.image = put64(map->image),
                                          .addr = put64(map_home(level, position, side)),
                                          .birth = birth,
                                          .owner = put32((uint32_t)position),
                                          .type = BLOCK_MAP,
                                          .level = (uint8_t)level}};
    uint32_t used = compose(map, level, position, &block);
    *slot = (struct map_slot){0};
    if (used == 0)
        return 0;
    block.header.sum = put64(checksum_block(&block));
    slot->entry =
        (struct disk_map_entry){.sum = block.header.sum, .used = put32(used), .side = side};
    return ARRAY_PUSH(blocks, block);
}

int freemap_seal(struct freemap *map, struct disk_super *super, block_array *blocks)
{
    uint64_t length = used_length(map, get64(super->length));
    uint64_t groups = div_up(length, GROUP_UNITS);
    unsigned height = map_height(groups);
    for (unsigned level = 0; level <= height; level++)
        for (size_t i = 0; i < map->levels[level].count; i++)
            if (slot_at(map, level, i)->dirty)
                TRY(seal_block(map, level, i, super->generation, blocks));

    memset(super->map, 0, sizeof super->map);
    for (size_t i = 0; i < div_up(groups, map_span(height)); i++)
        super->map[i] = slot_at(map, height, i)->entry;
    super->length = put64(length);
    super->used = put64(map->used);
    return 0;
}
