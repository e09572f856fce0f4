/* Writes the reference table anew, from the references that the survey has found. */
#include "repair/mend.h"

static bool is_needed(const struct survey *survey)
{
    for (size_t i = 0; i < survey->problems.count; i++)
        if (survey->problems.items[i].kind == FOUND_REFERENCES ||
            (survey->problems.items[i].kind == FOUND_SHARED_SPACE &&
             survey->problems.items[i].inode == 0))
            return !store_is_format1(survey->store);
    return false;
}

static int clear_table(struct store *store)
{
    store->roots.references = (struct disk_ptr){0};
    return 0;
}

/* A damaged table may lead to the blocks of others, which would then seem to be its own. */
int mend_drop_references(struct repair *repair)
{
    if (is_needed(&repair->survey))
        MEND_STEP(repair, clear_table(repair->store));
    return 0;
}

int mend_references(struct repair *repair)
{
    const struct survey *survey = &repair->survey;
    if (!is_needed(survey))
        return 0;
    TRY(mend_drop_references(repair));
    for (size_t i = 0; i < survey->repeats.count; i++) {
        const struct refcount run = survey->repeats.items[i];
        MEND_STEP(repair, refcount_raise(repair->store,
                                         (struct range){run.addr, run.end - run.addr}, run.count));
    }
    return 0;
}
