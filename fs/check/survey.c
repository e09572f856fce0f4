#include "check/survey.h"

#include "check/claim.h"
#include "check/links.h"
#include "check/references.h"

#include <stdlib.h>

static bool concerns_bookkeeping(enum finding_kind kind)
{
    return kind == FOUND_REFERENCES || kind == FOUND_DEAD_LIST || kind == FOUND_SNAPSHOT_LIST;
}

static bool hides_what_lies_below(enum finding_kind kind)
{
    return kind == FOUND_TABLE_BLOCK || kind == FOUND_DIRECTORY_NODE || kind == FOUND_EXTENT_NODE ||
           kind == FOUND_XATTRS;
}

/* Damage belongs to every older snapshot that was taken after the damaged block was born. What the
 * live tree has met counts as theirs only once a repair has taken it from there. */
static void blame_snapshots(struct survey *survey, bool is_lost_block)
{
    const struct surveyed_snapshot *current = survey->current;
    for (size_t i = current ? (size_t)(current - survey->snapshots.items) + 1
                            : survey->snapshots.count;
         i-- > 0;) {
        struct surveyed_snapshot *snapshot = &survey->snapshots.items[i];
        if (snapshot != current && get64(snapshot->record->generation) < survey->birth)
            break;
        snapshot->damaged |= current != NULL;
        snapshot->has_lost_blocks |= is_lost_block;
    }
}

int survey_note(struct survey *survey, struct problem problem)
{
    const bool is_lost_block = hides_what_lies_below(problem.kind);
    if (survey->current && !concerns_bookkeeping(problem.kind)) {
        problem.snapshot = survey->current->id;
        problem.known = get32(survey->current->record->flags) & SNAPSHOT_DAMAGED;
    }
    if (problem.snapshot || is_lost_block)
        blame_snapshots(survey, is_lost_block);
    survey->lost_blocks |= (is_lost_block || problem.kind == FOUND_SNAPSHOT_LIST) && !problem.known;

    /* A run of like problems makes one. */
    struct problem *last =
        survey->problems.count ? &survey->problems.items[survey->problems.count - 1] : NULL;
    if (last && last->kind == problem.kind && last->inode == problem.inode &&
        last->snapshot == problem.snapshot && !problem.name &&
        (problem.kind != FOUND_INODE_COUNTS && problem.kind != FOUND_LINKS) &&
        last->offset + last->length == problem.offset) {
        last->length += problem.length;
        return 0;
    }
    int err = ARRAY_PUSH(&survey->problems, problem);
    if (err)
        free(problem.name);
    return err;
}

void survey_clear(struct survey *survey)
{
    problem_free_all(&survey->problems);
    for (size_t i = 0; i < survey->snapshots.count; i++) {
        free(survey->snapshots.items[i].record);
        ARRAY_FREE(&survey->snapshots.items[i].born);
    }
    ARRAY_FREE(&survey->snapshots);
    ARRAY_FREE(&survey->leaves);
    ARRAY_FREE(&survey->dead);
    ARRAY_FREE(&survey->held);
    unit_set_free(&survey->claimed);
    unit_set_free(&survey->live);
    unit_set_free(&survey->in_base);
    unit_set_free(&survey->too_young);
    unit_set_free(&survey->expected);
    unit_set_free(&survey->file_data);
    ARRAY_FREE(&survey->repeats);
    *survey = (struct survey){.volume = survey->volume,
                              .store = survey->store,
                              .observer = survey->observer,
                              .progress = survey->progress,
                              .dead_list_is_new = survey->dead_list_is_new,
                              .read_live_data = survey->read_live_data,
                              .read_snapshot_data = survey->read_snapshot_data};
}

int survey_run(struct survey *survey)
{
    const struct disk_view *live = &survey->store->roots.live, *counted = &survey->totals;
    survey_clear(survey);
    survey->progress =
        (struct observer_progress){.phase = survey->progress.phase,
                                   .total_bytes = get64(survey->store->super.used) * UNIT_BYTES};
    if (survey->store->base)
        survey->progress.total_bytes = 0; /* nothing says how much of the base it uses */
    TRY(survey_load_snapshots(survey));
    TRY(references_load(survey));
    const bool lists_lost = survey->lost_blocks;
    survey->lost_blocks = false;
    TRY(survey_view(survey, live));
    TRY(links_check(survey));
    if (!survey->lost_blocks && (get32(counted->directories) != get32(live->directories) ||
                                 get64(counted->data_bytes) != get64(live->data_bytes) ||
                                 get64(counted->data_units) != get64(live->data_units)))
        TRY(survey_note(survey, (struct problem){.kind = FOUND_TOTALS}));
    survey->lost_blocks |= lists_lost;
    for (size_t group = 0; group < survey->claimed.groups.count; group++)
        TRY(unit_set_merge(&survey->live, group, unit_set_bitmap(&survey->claimed, group)));
    TRY(survey_snapshots(survey));
    return references_compare(survey);
}
