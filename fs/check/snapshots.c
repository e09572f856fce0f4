/* Surveys the snapshots, and checks the dead list against what each is the newest to hold. */
#include "check/claim.h"
#include "check/references.h"
#include "check/survey.h"

#include <stdlib.h>

static int note(struct survey *survey, enum finding_kind kind)
{
    return survey_note(survey, (struct problem){.kind = kind});
}

int survey_claim_list_node(struct survey *survey, const struct disk_ptr *ptr)
{
    return claim_space(survey, 0, ptr_addr(ptr), ptr_units(ptr), UINT64_MAX);
}

static int on_pointer(void *context, const struct disk_ptr *ptr)
{
    return survey_claim_list_node(context, ptr);
}

static int on_node(struct survey *survey, const struct visited *at, enum finding_kind kind)
{
    if (!at->error)
        return survey_fill(survey, at, kind, 0);
    survey->lost_blocks = true;
    return error_is_damage(at->error) ? note(survey, kind) : at->error;
}

static int on_dead_node(void *context, const struct visited *at)
{
    return on_node(context, at, FOUND_DEAD_LIST);
}

int survey_add_snapshot(struct survey *survey, struct node_entry entry)
{
    const struct disk_roots *roots = &survey->store->roots;
    const struct disk_snapshot *record = entry.value;
    const struct disk_snapshot *older =
        survey->snapshots.count ? survey->snapshots.items[survey->snapshots.count - 1].record
                                : NULL;
    if (older && get64(older->generation) >= get64(record->generation))
        return note(survey, FOUND_SNAPSHOT_LIST);
    if (entry.key > get32(roots->last_snapshot))
        TRY(note(survey, FOUND_SNAPSHOT_LIST));
    /* An unfinished deletion lies within one snapshot's share of the dead list. */
    const uint64_t start = get64(record->dead_start);
    if ((older && get64(older->dead_start) > start) || start > get64(roots->dead_next) ||
        (start > get64(roots->sweep_next) && start < get64(roots->sweep_end)))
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

int survey_load_snapshots(struct survey *survey)
{
    struct btree dead = deadlist_tree(survey->store);
    TRY(survey_snapshot_list(survey));
    TRY(btree_visit(&dead, &(struct tree_visitor){.before = on_pointer,
                                                  .node = on_dead_node,
                                                  .entry = on_dead,
                                                  .context = survey}));
    const struct disk_roots *roots = &survey->store->roots;
    if (get64(roots->sweep_end) > get64(roots->dead_next))
        TRY(note(survey, FOUND_DEAD_LIST));
    size_t count = survey->snapshots.count;
    uint64_t newest = count ? get64(survey->snapshots.items[count - 1].record->generation) : 0;
    return newest == get64(roots->shared_generation) ? 0 : note(survey, FOUND_SNAPSHOT_LIST);
}

/* Each entry is a reference. Where the reference table does not allow for it, the balance shows. */
static int count_dead_list(struct survey *survey)
{
    for (size_t i = 0; i < survey->dead.count; i++) {
        const struct range dead = {survey->dead.items[i].addr, survey->dead.items[i].units};
        const uint64_t end = dead.addr + dead.units;
        TRY(references_count_repeats(survey, &survey->live, dead));
        for (uint64_t at = dead.addr, run;
             (run = unit_set_next_run(&survey->live, &at, end, false)) > 0; at += run)
            TRY(references_count_repeats(survey, &survey->expected, (struct range){at, run}));
        TRY(unit_set_add(&survey->expected, dead.addr, dead.units));
    }
    return 0;
}

/* True for an entry that an unfinished deletion is going to free. */
static bool is_doomed(const struct survey *survey, const struct dead_range *dead)
{
    const struct disk_roots *roots = &survey->store->roots;
    return dead->key >= get64(roots->sweep_next) && dead->key < get64(roots->sweep_end) &&
           (!survey->current || dead->birth > get64(survey->current->record->generation));
}

/* Sums of this agree for two lists that give each unit the same birth, however they cut ranges. */
static uint64_t weight(const struct dead_range *range)
{
    return (2 * range->birth + 1) * claim_weight(range->addr, range->addr + range->units);
}

/* What the survey cannot reach in a damaged snapshot seems to be held by the one before. */
static bool is_obscured(const struct survey *survey, const struct surveyed_snapshot *snapshot)
{
    const struct surveyed_snapshot *newer =
        snapshot + 1 < survey->snapshots.items + survey->snapshots.count ? snapshot + 1 : snapshot;
    return (get32(snapshot->record->flags) | get32(newer->record->flags)) & SNAPSHOT_DAMAGED;
}

/* Surveys the current snapshot, if any, against dead-list entries [first, end). */
static int check_share(struct survey *survey, size_t first, size_t end)
{
    const struct surveyed_snapshot *snapshot = survey->current;
    const size_t first_held = survey->held.count;

    if (snapshot)
        TRY(survey_view(survey, &snapshot->record->view));
    if (survey->lost_blocks || (snapshot && is_obscured(survey, snapshot)))
        return 0; /* some of what it holds may not have been seen */

    uint64_t difference = 0;
    for (size_t i = first; i < end; i++)
        difference +=
            is_doomed(survey, &survey->dead.items[i]) ? 0 : weight(&survey->dead.items[i]);
    for (size_t i = first_held; i < survey->held.count; i++)
        difference -= weight(&survey->held.items[i]);
    return difference ? note(survey, FOUND_DEAD_LIST) : 0;
}

int survey_snapshots(struct survey *survey)
{
    size_t end = survey->dead.count;
    TRY(count_dead_list(survey));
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
