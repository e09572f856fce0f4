#include "check/survey.h"

#include "check/claim.h"
#include "check/links.h"
#include "check/references.h"

#include <stdlib.h>

static bool concerns_bookkeeping(enum finding_kind kind)
{
    return kind == FOUND_REFERENCES || kind == FOUND_DEAD_LIST || kind == FOUND_SNAPSHOT_LIST;
}

/* Damage belongs to every snapshot that was taken after the damaged block was born. */
static void blame_snapshots(struct survey *survey)
{
    survey->current->damaged = true;
    for (struct surveyed_snapshot *older = survey->current;
         older-- > survey->snapshots.items && get64(older->record->generation) >= survey->birth;)
        older->damaged = true;
}

int survey_note(struct survey *survey, struct problem problem)
{
    if (survey->current && !concerns_bookkeeping(problem.kind)) {
        problem.snapshot = survey->current->id;
        problem.known = get32(survey->current->record->flags) & SNAPSHOT_DAMAGED;
        blame_snapshots(survey);
    }
    bool unreadable = problem.kind == FOUND_TABLE_BLOCK || problem.kind == FOUND_DIRECTORY_NODE ||
                      problem.kind == FOUND_EXTENT_NODE || problem.kind == FOUND_XATTRS ||
                      problem.kind == FOUND_SNAPSHOT_LIST;
    survey->lost_blocks |= unreadable && !problem.known;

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
