#include "repair/repair.h"

#include "check/witness.h"
#include "history/snapshot.h"
#include "repair/strays.h"
#include "store/base.h"
#include "store/marks.h"
#include "volume/volume.h"

#include <stdlib.h>

int mend_note(struct repair *repair, struct problem done)
{
    struct problem *last = repair->done.count ? &repair->done.items[repair->done.count - 1] : NULL;
    if (last && done.length > 0 && last->kind == done.kind && last->source == done.source &&
        last->inode == done.inode && last->offset + last->length == done.offset) {
        last->length += done.length;
        return 0;
    }
    int err = ARRAY_PUSH(&repair->done, done);
    if (err)
        free(done.name);
    return err;
}

/* Runs a stage, and if it changed anything, looks again. */
static int run_stage(struct repair *repair, int (*stage)(struct repair *))
{
    const uint64_t before = repair->store->txn.number;
    TRY(stage(repair));
    if (repair->store->txn.number == before)
        return 0;
    TRY(store_spill(repair->store));
    return survey_run(&repair->survey);
}

/* True if a commit with a new free map mends everything. */
static bool trees_are_sound(const struct survey *survey)
{
    for (size_t i = 0; i < survey->problems.count; i++)
        if (!survey->problems.items[i].known && survey->problems.items[i].kind >= FOUND_TOTALS)
            return false;
    return true;
}

static int mend_trees(struct repair *repair, const struct check_options *options)
{
    struct survey *survey = &repair->survey;
    survey->read_snapshot_data = false;
    TRY(run_stage(repair, mend_drop_references));
    TRY(run_stage(repair, mend_table));
    survey->read_live_data = false;
    TRY(run_stage(repair, mend_contents));
    TRY(run_stage(repair, mend_lost));
    TRY(run_stage(repair, mend_owners));
    TRY(run_stage(repair, mend_contents)); /* what a revived file got back may be another's too */
    TRY(run_stage(repair, mend_entries));
    TRY(run_stage(repair, mend_counts));
    TRY(run_stage(repair, mend_unreachable));
    survey->read_snapshot_data = !options->metadata_only;
    TRY(run_stage(repair, mend_snapshots));
    return run_stage(repair, mend_references);
}

static uint64_t needed_length(const struct survey *survey)
{
    const struct unit_set *used = &survey->claimed;
    const uint64_t last = used->groups.count - 1;
    return round_up(last * GROUP_UNITS + bits_end(unit_set_bitmap(used, last), GROUP_WORDS),
                    SEGMENT_UNITS);
}

static int restore_cap(struct repair *repair, uint64_t cap)
{
    const uint64_t needed = needed_length(&repair->survey);
    repair->store->super.cap = put64(cap ? max_u64(cap, needed) : 0);
    return cap && needed > cap ? mend_note(repair, (struct problem){.kind = FIXED_CAP}) : 0;
}

static int refuse_if_branched(const struct survey *survey)
{
    struct disk_marks marks;
    if (marks_read(survey->store, &marks) != 0)
        return 0;
    for (size_t i = 0; i < survey->snapshots.count; i++)
        if (survey->snapshots.items[i].has_lost_blocks &&
            marks_have(&marks, survey->snapshots.items[i].id))
            return ERR_BRANCHED;
    return 0;
}

static int mend(struct repair *repair, const struct check_options *options)
{
    struct survey *survey = &repair->survey;
    struct store *store = repair->store;
    if (!options->break_branches)
        TRY(refuse_if_branched(survey));
    /* The caller has all the findings now, and nothing has been written. */
    survey->progress = (struct observer_progress){.phase = "repairing"};
    TRY(observer_advance(&survey->observer, &survey->progress, 0, 0));
    TRY(store_confirm(store));
    if (store->base && store->base->record_is_damaged)
        TRY(base_save_record(store));
    TRY(strays_find(repair));
    /* A repair frees nothing before it commits, so on a full image it has to pass the cap. */
    const uint64_t cap = get64(store->super.cap);
    store->super.cap = put64(0);
    space_set_cap(&store->space, 0);
    if (!trees_are_sound(survey))
        TRY(mend_trees(repair, options));
    /* The new free map would free all that lies below a block which has failed meanwhile. */
    if (survey->lost_blocks)
        return ERR_FLAKY;
    TRY(restore_cap(repair, cap));

    /* A truncated image has only seemed that long so far. */
    TRY(device_reserve(store->device, needed_length(survey) * UNIT_BYTES - PAGE_BYTES, PAGE_BYTES));
    TRY(freemap_replace(&store->space.map, &survey->claimed));
    store->changed = true;
    TRY(store_commit(store));
    store_trim(store); /* space that the host does not take back is still free here */
    return problem_report_all(survey, &repair->done, options);
}

int repair_volume(struct volume *volume, const struct check_options *options,
                  struct check_result *result)
{
    assert(volume->store.mode == STORE_REPAIR);
    struct repair repair = {.volume = volume, .store = &volume->store};
    volume_set_compression(volume, 0);
    volume_keep_directory_times(volume);
    int err = check_survey(&repair.survey, volume, options, result);
    if (!err && result->problems > 0)
        err = mend(&repair, options);
    survey_clear(&repair.survey);
    problem_free_all(&repair.done);
    ARRAY_FREE(&repair.strays);
    unit_set_free(&repair.dead);
    ARRAY_FREE(&repair.lost);
    for (size_t i = 0; i < repair.leads.count; i++)
        free(repair.leads.items[i].name);
    ARRAY_FREE(&repair.leads);
    return err;
}
