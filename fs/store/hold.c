#include "store/hold.h"

#include "store/lease.h"
#include "store/space.h"

#include <stdlib.h>

static void free_hold(struct hold *hold)
{
    unit_set_free(&hold->groups);
    unit_set_free(&hold->used);
}

void hold_free_all(struct holds *holds)
{
    while (holds->count > 0)
        free_hold(&holds->all[--holds->count]);
    unit_set_free(&holds->held);
}

void hold_inherit(struct space *space, const struct disk_super *super)
{
    struct holds *holds = space->holds;
    struct device *device = space->map.device;
    const uint64_t sequence = get64(super->sequence), length = lease_older_length(device, sequence);
    if (length == 0)
        return;
    holds->all[holds->count++] = (struct hold){.last = sequence - 1, .length = length};
    fence_load(&holds->inherited, &(uint64_t){0}, device, super, length);
    holds->fence = holds->inherited;
    holds->units = holds->inherited_units = fence_count_free(&holds->inherited, &space->map);
}

void hold_save(struct space *space, uint64_t commit_id)
{
    const struct holds *holds = space->holds;
    if (holds->count > 0)
        fence_save(&holds->fence, holds->units, space->map.device, commit_id);
}

uint64_t hold_estimate(struct device *device, const struct disk_super *super)
{
    struct fence fence;
    struct freemap map;
    uint64_t units = 0;
    const uint64_t sequence = get64(super->sequence);
    if (sequence == 0 || !lease_is_held(device, 0, sequence - 1) ||
        fence_load(&fence, &units, device, super, device->length / UNIT_BYTES))
        return units;
    fence = (struct fence){.count = 1, .ranges = {{0, lease_older_length(device, sequence)}}};
    if (freemap_open(&map, device, super) == 0)
        units = fence_count_free(&fence, &map);
    freemap_close(&map);
    return units;
}

uint64_t hold_end(const struct holds *holds)
{
    return fence_end(&holds->fence);
}

/* ---- The copies ---- */

static bool has_copy(const struct hold *hold, uint64_t group)
{
    return unit_set_has_any(&hold->groups, group, 1);
}

/* Gives a hold its copy of a group, unless it has an earlier one. */
static int offer(struct hold *hold, uint64_t group, const uint64_t *bitmap)
{
    const uint64_t inside = hold->length - min_u64(hold->length, group * GROUP_UNITS);
    uint64_t words[GROUP_WORDS];
    if (has_copy(hold, group))
        return 0;
    memcpy(words, bitmap, sizeof words);
    bits_fill(words, min_u64(inside, GROUP_UNITS), GROUP_UNITS, false);
    TRY(unit_set_merge(&hold->used, group, words));
    return unit_set_add(&hold->groups, group, 1);
}

static uint64_t count_groups(const struct hold *hold)
{
    return hold->groups.groups.count * GROUP_UNITS;
}

static void take_out(struct holds *holds, size_t index)
{
    free_hold(&holds->all[index]);
    holds->count--;
    memmove(holds->all + index, holds->all + index + 1,
            (holds->count - index) * sizeof *holds->all);
}

static int join_oldest(struct holds *holds)
{
    const struct hold *older = &holds->all[0];
    struct hold *newer = &holds->all[1];
    for (uint64_t group = 0; group < older->used.groups.count; group++)
        TRY(unit_set_merge(&newer->used, group, unit_set_bitmap(&older->used, group)));
    newer->first = older->first;
    newer->length = max_u64(newer->length, older->length);
    take_out(holds, 0);
    return 0;
}

/* What any hold has of a group. */
static void combine(const struct holds *holds, uint64_t group, uint64_t *words)
{
    memset(words, 0, GROUP_WORDS * sizeof *words);
    for (size_t index = 0, count = holds->count; index < count; index++) {
        const uint64_t *used = unit_set_bitmap(&holds->all[index].used, group);
        for (size_t i = 0; i < GROUP_WORDS; i++)
            words[i] |= used[i];
    }
}

/* ---- Ending holds ---- */

static int end_hold(struct space *space, size_t index)
{
    struct holds *holds = space->holds;
    const struct hold *hold = &holds->all[index];
    for (uint64_t group = 0; index > 0 && group < count_groups(hold); group++)
        if (has_copy(hold, group))
            TRY(offer(&holds->all[index - 1], group, unit_set_bitmap(&hold->used, group)));
    if (hold->first == 0) {
        holds->inherited.count = holds->inherited_units = 0;
        for (size_t i = 0; i < space->map.groups.count; i++)
            space->map.groups.items[i].trimmable |= i * GROUP_UNITS < hold->length;
        space_search_anew(space);
    }
    take_out(holds, index);
    return 0;
}

/* The next run of set bits from *end on, or false. */
static bool next_run(const uint64_t *words, size_t *start, size_t *end)
{
    *start = bits_find(words, *end, GROUP_UNITS, true);
    *end = bits_find(words, *start, GROUP_UNITS, false);
    return *start < *end;
}

/* Makes available what no hold has any more, and draws the fence around the rest. */
static void let_go(struct space *space)
{
    struct holds *holds = space->holds;
    holds->fence = holds->inherited;
    for (uint64_t group = 0; group < holds->held.groups.count; group++) {
        const uint64_t *held = holds->held.groups.items[group], base = group * GROUP_UNITS;
        uint64_t words[GROUP_WORDS];
        if (!held)
            continue;
        combine(holds, group, words);
        for (size_t i = 0; i < GROUP_WORDS; i++)
            words[i] = held[i] & ~words[i];
        for (size_t start, end = 0; next_run(words, &start, &end);) {
            unit_set_remove(&holds->held, base + start, end - start);
            space_offer(space, base + start, end - start);
        }
        for (size_t start, end = 0; next_run(held, &start, &end);)
            fence_add(&holds->fence, (struct range){base + start, end - start});
    }
    if (holds->held.count == 0)
        unit_set_free(&holds->held);
    holds->units = holds->held.count + holds->inherited_units;
}

static bool is_over(struct space *space, size_t index)
{
    const struct hold *hold = &space->holds->all[index];
    return !lease_is_held(space->map.device, hold->first, hold->last);
}

bool hold_review(struct space *space)
{
    struct holds *holds = space->holds;
    const uint64_t before = holds->units;
    bool ended = false;
    /* One that cannot hand its copies down just stays. */
    for (size_t index = holds->count; index-- > 0;)
        ended |= is_over(space, index) && end_hold(space, index) == 0;
    if (ended)
        let_go(space);
    return holds->units < before;
}

/* ---- Commits ---- */

int hold_prepare(struct space *space, const struct disk_super *last, struct hold_commit *commit)
{
    const struct freemap *map = &space->map;
    commit->sequence = get64(last->sequence);
    commit->length = get64(last->length);
    for (uint64_t group = 0; map->device->shared && group < map->groups.count; group++) {
        const struct group_bits *bits = map->groups.items[group].bits;
        if (!bits || !map->levels[0].items[group].dirty)
            continue;
        TRY(ARRAY_RESERVE(&commit->copies, 1));
        struct hold_copy *copy = &commit->copies.items[commit->copies.count++];
        copy->group = group;
        memcpy(copy->words, bits->sealed, sizeof copy->words);
    }
    return 0;
}

static int note_commit(struct space *space, const struct hold_commit *commit)
{
    struct holds *holds = space->holds;
    /* Each question may cross a network, so a commit asks about one hold, and all in turn. */
    if (holds->count > 0 && (commit->has_readers || is_over(space, holds->turn++ % holds->count)))
        hold_review(space);
    if (holds->count == MAX_HOLDS && commit->has_readers)
        TRY(join_oldest(holds));
    if (commit->has_readers)
        holds->all[holds->count++] = (struct hold){
            .first = commit->sequence, .last = commit->sequence, .length = commit->length};
    for (size_t i = 0; holds->count > 0 && i < commit->copies.count; i++)
        TRY(offer(&holds->all[holds->count - 1], commit->copies.items[i].group,
                  commit->copies.items[i].words));
    return 0;
}

/* The end of the stretch from `at` on that a hold has, or that none has. */
static size_t stretch(const struct holds *holds, uint64_t group, size_t at, size_t end, bool *held)
{
    *held = false;
    for (size_t index = 0, count = holds->count; index < count && !*held; index++) {
        const uint64_t *used = unit_set_bitmap(&holds->all[index].used, group);
        const size_t first = bits_find(used, at, end, true);
        *held = first == at;
        end = *held ? bits_find(used, at, end, false) : first;
    }
    return end;
}

static int release_range(struct space *space, struct range range)
{
    struct holds *holds = space->holds;
    const uint64_t group = range.addr / GROUP_UNITS, base = group * GROUP_UNITS;
    for (size_t at = range.addr - base, end = at + range.units, stop; at < end; at = stop) {
        bool held;
        stop = stretch(holds, group, at, end, &held);
        if (!held) {
            space_offer(space, base + at, stop - at);
            continue;
        }
        TRY(unit_set_add(&holds->held, base + at, stop - at));
        fence_add(&holds->fence, (struct range){base + at, stop - at});
    }
    space->map.groups.items[group].pins--;
    return 0;
}

int hold_release(struct space *space, const struct hold_commit *commit, const range_array *freed)
{
    TRY(note_commit(space, commit));
    for (size_t i = 0; i < freed->count; i++)
        TRY(release_range(space, freed->items[i]));
    space->holds->units = space->holds->held.count + space->holds->inherited_units;
    return 0;
}
