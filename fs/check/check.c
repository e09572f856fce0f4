#include "check/check.h"

#include "check/claim.h"
#include "format/geometry.h"
#include "store/base.h"
#include "store/dispute.h"
#include "store/lease.h"

int check_survey(struct survey *survey, struct volume *volume, const struct check_options *options,
                 struct check_result *result)
{
    struct store *store = &volume->store;
    *result = (struct check_result){0};
    *survey = (struct survey){.volume = volume,
                              .store = store,
                              .observer = options->observer,
                              .progress.phase = "checking",
                              .read_live_data = !options->metadata_only,
                              .read_snapshot_data = !options->metadata_only};
    TRY(survey_run(survey));
    TRY(claim_check_map(survey));
    /* A writer has restored them on opening, but a repair should still say so. */
    for (unsigned i = 0;
         i < SUPER_COPIES && (store->mode == STORE_READ || store->mode == STORE_REPAIR); i++)
        if (store->health.damaged & 1U << i)
            TRY(survey_note(survey, (struct problem){.kind = FOUND_SUPERBLOCK,
                                                     .offset = super_offset(i),
                                                     .length = UNIT_BYTES}));
    if (store->base && store->base->record_is_damaged)
        TRY(survey_note(survey, (struct problem){.kind = FOUND_BASE_RECORD}));
    lease_drop_cache(store->device);
    if (store->mode == STORE_READ && dispute_check(store->device, &(struct error){""}) != 0)
        TRY(survey_note(survey, (struct problem){.kind = FOUND_START_DISPUTED}));
    if (super_may_be_stale(store->health))
        TRY(survey_note(survey, (struct problem){.kind = FOUND_STALE}));

    result->directories = get32(survey->totals.directories);
    result->files = survey->inodes - result->directories;
    result->snapshots = survey->snapshots.count;
    result->used_bytes = survey->claimed.count * UNIT_BYTES;
    for (size_t i = 0; i < survey->problems.count; i++)
        result->problems += !survey->problems.items[i].known;
    return problem_report_all(survey, &survey->problems, options);
}

int check_volume(struct volume *volume, const struct check_options *options,
                 struct check_result *result)
{
    struct survey survey;
    int err = check_survey(&survey, volume, options, result);
    survey_clear(&survey);
    return err;
}
