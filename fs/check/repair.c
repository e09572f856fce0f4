#include "check/repair.h"

#include <stdlib.h>

int repair_note(struct repair *repair, struct problem done)
{
    struct problem *last = repair->done.count ? &repair->done.items[repair->done.count - 1] : NULL;
    if (last && done.kind == FIXED_DATA_LOST && last->kind == done.kind &&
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

static int mend(struct repair *repair, const struct check_options *options)
{
    struct survey *survey = &repair->survey;
    survey->progress = NULL;
    TRY(salvage_begin(repair));
    survey->read_snapshot_data = false;
    TRY(run_stage(repair, mend_table));
    survey->read_live_data = false;
    TRY(run_stage(repair, mend_contents));
    TRY(run_stage(repair, mend_entries));
    TRY(run_stage(repair, mend_counts));
    TRY(run_stage(repair, mend_unreachable));
    survey->read_snapshot_data = !options->metadata_only;
    TRY(run_stage(repair, mend_snapshots));

    TRY(freemap_replace(&repair->store->space.map, &survey->claimed));
    repair->store->changed = true;
    TRY(store_commit(repair->store));
    return problems_report(survey, &repair->done, options);
}

int repair_volume(struct volume *volume, const struct check_options *options,
                  struct check_result *result)
{
    assert(volume->store.mode == STORE_REPAIR);
    struct repair repair = {.volume = volume, .store = &volume->store};
    volume_set_compression(volume, 0);
    volume_keep_directory_times(volume);
    int err = check_with(&repair.survey, volume, options, result);
    if (!err && result->problems > 0)
        err = mend(&repair, options);
    survey_clear(&repair.survey);
    problems_free(&repair.done);
    ARRAY_FREE(&repair.strays);
    return err;
}
