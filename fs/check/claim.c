#include "check/claim.h"

#include "format/checksum.h"
#include "format/geometry.h"
#include "store/base.h"
#include "store/lease.h"

uint64_t claim_limit(const struct store *store)
{
    uint64_t units = round_down(store->device->length / UNIT_BYTES, SEGMENT_UNITS),
             cap = get64(store->super.cap);
    return cap ? min_u64(units, round_down(cap, SEGMENT_UNITS)) : units;
}

bool claim_is_outside(const struct store *store, uint64_t addr, uint64_t units)
{
    return addr + units >
           (store_in_base(store, addr) ? base_limit(store->base) : claim_limit(store));
}

/* Remembers the birth, so that a snapshot which is older cannot be taken to share the space. */
static int record_age(struct survey *survey, uint64_t addr, uint64_t units, uint64_t birth)
{
    size_t first_holder = 0;
    for (size_t end = survey->snapshots.count; first_holder < end;) {
        size_t middle = (first_holder + end) / 2;
        if (get64(survey->snapshots.items[middle].record->generation) < birth)
            first_holder = middle + 1;
        else
            end = middle;
    }
    if (first_holder == 0 && birth != UINT64_MAX)
        return 0;
    if (first_holder == survey->snapshots.count)
        return unit_set_add(&survey->too_young, addr, units);
    range_array *born = &survey->snapshots.items[first_holder].born;
    struct range *last = born->count ? &born->items[born->count - 1] : NULL;
    if (!last || last->addr + last->units != addr)
        return ARRAY_PUSH(born, (struct range){addr, units});
    last->units += units;
    return 0;
}

uint64_t claim_weight(uint64_t addr, uint64_t end)
{
    return checksum_bytes(&end, sizeof end) - checksum_bytes(&addr, sizeof addr);
}

int claim_note_progress(struct survey *survey, struct range range)
{
    return unit_set_has_any(&survey->claimed, range.addr, range.units)
               ? 0
               : observer_advance(&survey->observer, &survey->progress, 0,
                                  range.units * UNIT_BYTES);
}

/* The repair that marked a snapshot listed all that it held. Any other pointer in it led outside
 * the image then, and gets no claim by the image's growth. */
static bool holds_only_what_is_listed(const struct survey *survey)
{
    return get32(survey->current->record->flags) & SNAPSHOT_DAMAGED &&
           (survey->store->mode != STORE_REPAIR || survey->dead_list_is_new);
}

int claim_dead(struct survey *survey, struct range range, uint64_t birth)
{
    if (!unit_set_has_all(&survey->expected, range.addr, range.units) && !survey->lost_blocks) {
        if (holds_only_what_is_listed(survey))
            return 0;
        TRY(survey_note(survey, (struct problem){.kind = FOUND_DEAD_LIST}));
    }
    TRY(ARRAY_PUSH(&survey->held,
                   (struct dead_range){(uint64_t)(survey->current - survey->snapshots.items),
                                       range.addr, birth, (uint32_t)range.units}));
    return unit_set_add(&survey->claimed, range.addr, range.units);
}

static int claim_in_snapshot(struct survey *survey, uint64_t addr, uint64_t units, uint64_t birth)
{
    if (unit_set_has_all(&survey->claimed, addr, units))
        return CLAIM_SHARED;
    /* Newer trees may have kept some pages of an extent. */
    for (uint64_t at = addr, run;
         (run = unit_set_next_run(&survey->claimed, &at, addr + units, false)) > 0; at += run) {
        TRY(claim_dead(survey, (struct range){at, run}, birth));
        TRY(record_age(survey, at, run, birth));
    }
    return 0;
}

/* A branch accounts for nothing in its base, but still goes through each block only once. */
static int claim_in_base(struct survey *survey, uint32_t inode, uint64_t addr, uint64_t units)
{
    if (!unit_set_has_any(&survey->in_base, addr, units)) {
        TRY(observer_advance(&survey->observer, &survey->progress, 0, units * UNIT_BYTES));
        return unit_set_add(&survey->in_base, addr, units);
    }
    return survey->current
               ? CLAIM_SHARED
               : survey_note(survey, (struct problem){.kind = FOUND_SHARED_SPACE, .inode = inode});
}

int claim_space(struct survey *survey, uint32_t inode, uint64_t addr, uint64_t units,
                uint64_t birth)
{
    survey->birth = birth;
    if (claim_is_outside(survey->store, addr, units))
        return 0; /* reading it will fail */
    if (store_in_base(survey->store, addr))
        return claim_in_base(survey, inode, addr - BASE_BIT, units);
    TRY(claim_note_progress(survey, (struct range){addr, units}));
    if (unit_set_has_any(survey->current ? &survey->too_young : &survey->claimed, addr, units) ||
        unit_set_has_any(&survey->file_data, addr, units))
        TRY(survey_note(survey, (struct problem){.kind = FOUND_SHARED_SPACE, .inode = inode}));
    if (survey->current)
        return claim_in_snapshot(survey, addr, units, birth);
    TRY(record_age(survey, addr, units, birth));
    return unit_set_add(&survey->claimed, addr, units);
}

static int read_groups(struct freemap *map, struct unit_set *used, struct unit_set *unknown)
{
    for (uint64_t group = 0; group < map->groups.count; group++) {
        if (!map->groups.items[group].damaged && get32(map->levels[0].items[group].entry.used) == 0)
            continue;
        int err = freemap_load(map, group);
        if (error_is_damage(err))
            TRY(unit_set_add(unknown, group, 1));
        else
            TRY(err ? err : unit_set_merge(used, group, map->groups.items[group].bits->used));
        if (group % 256 == 0)
            freemap_shed(map);
    }
    return 0;
}

int claim_read_map(struct store *store, struct unit_set *used, struct unit_set *unknown)
{
    struct freemap map;
    int err = freemap_open(&map, store->device, &store->super);
    if (!err)
        err = read_groups(&map, used, unknown);
    freemap_close(&map);
    return err;
}

static int compare(struct survey *survey, const struct unit_set *used,
                   const struct unit_set *unknown)
{
    bool unmarked = false, leaked = false;
    /* A map block has only two homes, so a writer soon takes the one that this commit had. */
    const bool rewritten = unknown->count > 0 && survey->store->mode == STORE_READ &&
                           lease_is_overtaken(survey->store->device, &survey->store->super);
    const uint64_t groups = max_u64(div_up(get64(survey->store->super.length), GROUP_UNITS),
                                    survey->claimed.groups.count);
    for (uint64_t group = 0; group < groups; group++) {
        const uint64_t *marked = unit_set_bitmap(used, group),
                       *claimed = unit_set_bitmap(&survey->claimed, group);
        if (rewritten && unit_set_has_any(unknown, group, 1))
            continue;
        if (unit_set_has_any(unknown, group, 1)) {
            TRY(survey_note(survey, (struct problem){.kind = FOUND_MAP_BLOCK,
                                                     .offset = group * GROUP_UNITS * UNIT_BYTES,
                                                     .length = GROUP_UNITS * UNIT_BYTES}));
            continue;
        }
        for (size_t i = 0; marked != claimed && i < GROUP_WORDS; i++) {
            unmarked |= (claimed[i] & ~marked[i]) != 0;
            leaked |= (marked[i] & ~claimed[i]) != 0;
        }
    }
    if (unmarked)
        TRY(survey_note(survey, (struct problem){.kind = FOUND_MAP_UNMARKED}));
    if (leaked && !survey->lost_blocks)
        TRY(survey_note(survey, (struct problem){.kind = FOUND_MAP_LEAKED}));
    if (unknown->count == 0 && used->count != get64(survey->store->super.used))
        TRY(survey_note(survey, (struct problem){.kind = FOUND_TOTALS}));
    return 0;
}

/* Only whether these counts are 0 has any effect, and a false 0 shows as unmarked space. */
static bool index_adds_up(const struct freemap *map)
{
    for (unsigned level = map_height(map->groups.count); level > 0; level--) {
        for (size_t i = 0; i < map->levels[level].count; i++) {
            const size_t end = min_u64((i + 1) * MAP_FANOUT, map->levels[level - 1].count);
            uint32_t used = 0;
            for (size_t child = i * MAP_FANOUT; child < end; child++)
                used += get32(map->levels[level - 1].items[child].entry.used) != 0;
            if (used != get32(map->levels[level].items[i].entry.used))
                return false;
        }
    }
    return true;
}

static int check_index(struct survey *survey)
{
    struct freemap map;
    int err = freemap_open(&map, survey->store->device, &survey->store->super);
    if (!err && !map.index_damaged && !index_adds_up(&map))
        err = survey_note(survey, (struct problem){.kind = FOUND_TOTALS});
    freemap_close(&map);
    return err;
}

int claim_check_map(struct survey *survey)
{
    struct unit_set used = {0}, unknown = {0};
    int err = claim_read_map(survey->store, &used, &unknown);
    if (!err)
        err = compare(survey, &used, &unknown);
    unit_set_free(&used);
    unit_set_free(&unknown);
    return err ? err : check_index(survey);
}
