/* Surveys the snapshots, and checks the dead list against what each is the newest to hold. */
#include "check/survey.h"

#include <stdlib.h>

static int note(struct survey *survey, enum finding_kind kind)
{
    return survey_note(survey, (struct problem){.kind = kind});
}

/* No snapshot can share a node of either list, whatever its birth. */
static int on_pointer(void *context, const struct disk_ptr *ptr)
{
    return claim(context, 0, get64(ptr->addr), PAGE_UNITS, UINT64_MAX);
}

static int on_node(struct survey *survey, const struct visited *at, enum finding_kind kind)
{
    if (!at->error)
        return survey_fill(survey, at, kind, 0);
    survey->lost_blocks = true;
    return error_is_damage(at->error) ? note(survey, kind) : at->error;
}

static int on_snapshot_node(void *context, const struct visited *at)
{
    return on_node(context, at, FOUND_SNAPSHOT_LIST);
}

static int on_dead_node(void *context, const struct visited *at)
{
    return on_node(context, at, FOUND_DEAD_LIST);
}

static int on_snapshot(void *context, const struct visited *at, unsigned index)
{
    struct survey *survey = context;
    struct node_entry entry = node_entry(at->node, index);
    const struct disk_snapshot *record = entry.value;
    const struct disk_snapshot *older =
        survey->snapshots.count ? survey->snapshots.items[survey->snapshots.count - 1].record
                                : NULL;
    if (older && get64(older->generation) >= get64(record->generation))
        return note(survey, FOUND_SNAPSHOT_LIST);
    if (entry.key > get32(survey->store->roots.last_snapshot))
        TRY(note(survey, FOUND_SNAPSHOT_LIST));
    if ((older && get64(older->dead_start) > get64(record->dead_start)) ||
        get64(record->dead_start) > get64(survey->store->roots.dead_next))
        TRY(note(survey, FOUND_DEAD_LIST));

    TRY(ARRAY_RESERVE(&survey->snapshots, 1));
    struct disk_snapshot *copy = calloc(1, entry.size + 1);
    if (!copy)
        return -ENOMEM;
    memcpy(copy, record, entry.size);
    survey->snapshots.items[survey->snapshots.count++] =
        (struct surveyed_snapshot){.id = (uint32_t)entry.key, .record = copy};
    return 0;
}

static int on_dead(void *context, const struct visited *at, unsigned index)
{
    struct survey *survey = context;
    struct node_entry entry = node_entry(at->node, index);
    const struct disk_dead *dead = entry.value;
    struct dead_range range = {entry.key, get64(dead->addr), get64(dead->birth),
                               get32(dead->units)};
    if (range.addr + range.units > claim_limit(survey->store) ||
        range.key >= get64(survey->store->roots.dead_next))
        return note(survey, FOUND_DEAD_LIST);
    return ARRAY_PUSH(&survey->dead, range);
}

int snapshots_load(struct survey *survey)
{
    struct btree snapshots = snapshot_tree(survey->store), dead = dead_tree(survey->store);
    TRY(btree_visit(&snapshots, &(struct tree_visitor){.before = on_pointer,
                                                       .node = on_snapshot_node,
                                                       .entry = on_snapshot,
                                                       .context = survey}));
    TRY(btree_visit(&dead, &(struct tree_visitor){.before = on_pointer,
                                                  .node = on_dead_node,
                                                  .entry = on_dead,
                                                  .context = survey}));
    size_t count = survey->snapshots.count;
    uint64_t newest = count ? get64(survey->snapshots.items[count - 1].record->generation) : 0;
    return newest == get64(survey->store->roots.shared_generation)
               ? 0
               : note(survey, FOUND_SNAPSHOT_LIST);
}

static int expect(struct survey *survey, const struct dead_range *dead)
{
    if (unit_set_has_any(&survey->claimed, dead->addr, dead->units) ||
        unit_set_has_any(&survey->expected, dead->addr, dead->units))
        return note(survey, FOUND_DEAD_LIST);
    return unit_set_add(&survey->expected, dead->addr, dead->units);
}

/* An entry may lack a holder only while a deletion is under way, or if its holder is damaged. */
static int check_was_held(struct survey *survey, const struct dead_range *dead)
{
    const struct disk_roots *roots = &survey->store->roots;
    bool excused = survey->lost_blocks ||
                   (dead->key >= get64(roots->sweep_next) && dead->key < get64(roots->sweep_end)) ||
                   (survey->current && (get32(survey->current->record->flags) & SNAPSHOT_DAMAGED));
    return !excused && unit_set_has_any(&survey->expected, dead->addr, dead->units)
               ? note(survey, FOUND_DEAD_LIST)
               : 0;
}

/* Surveys the current snapshot, if any, against dead-list entries [first, end). */
static int check_share(struct survey *survey, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++)
        TRY(expect(survey, &survey->dead.items[i]));
    if (survey->current)
        TRY(survey_view(survey, &survey->current->record->view));
    for (size_t i = first; i < end; i++)
        TRY(check_was_held(survey, &survey->dead.items[i]));
    return 0;
}

int snapshots_check(struct survey *survey)
{
    size_t end = survey->dead.count;
    for (size_t i = survey->snapshots.count; i-- > 0;) {
        struct surveyed_snapshot *snapshot = &survey->snapshots.items[i];
        size_t first = end;
        while (first > 0 &&
               survey->dead.items[first - 1].key >= get64(snapshot->record->dead_start))
            first--;
        survey->current = snapshot;
        TRY(check_share(survey, first, end));
        end = first;
        for (size_t j = 0; j < snapshot->born.count; j++)
            TRY(unit_set_add(&survey->too_young, snapshot->born.items[j].addr,
                             snapshot->born.items[j].units));
    }
    survey->current = NULL;
    TRY(check_share(survey, 0, end));
    for (size_t group = 0; group < survey->expected.groups.count; group++)
        TRY(unit_set_merge(&survey->claimed, group, unit_set_bitmap(&survey->expected, group)));
    return 0;
}
