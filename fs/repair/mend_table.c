/* Builds a new index over the inode table's leaves: those still reached, and the strays. */
#include "repair/mend.h"

#include "format/geometry.h"
#include "inode/table.h"
#include "repair/older.h"

#include <stdlib.h>

static bool is_needed(const struct survey *survey)
{
    for (size_t i = 0; i < survey->problems.count; i++) {
        const struct problem *problem = &survey->problems.items[i];
        if (!problem->snapshot &&
            (problem->kind == FOUND_TABLE_BLOCK || problem->kind == FOUND_TABLE_COUNTS ||
             (problem->kind == FOUND_SHARED_SPACE && problem->inode == 0)))
            return true;
    }
    return false;
}

static int clear_table(struct store *store)
{
    store->roots.live.table = (struct disk_branch){0};
    store->roots.live.height = 0;
    return 0;
}

static int graft_stray(struct repair *repair, const struct stray *stray, struct lost_slots *lost)
{
    struct disk_block leaf;
    int err = store_copy_block(repair->store, &stray->ptr, stray->id, &leaf);
    if (err)
        return error_is_damage(err) ? 0 : err;
    struct disk_branch branch = survey_count_table(&leaf);
    lost->missing -= min_u64(lost->missing, get32(branch.inodes) - get32(branch.orphans));
    if (get32(branch.inodes) > 0)
        MEND_STEP(repair, table_graft(repair->store, stray->id.owner, &branch));
    for (uint32_t i = 0; !stray->certain && i < TABLE_SLOTS; i++)
        if (get16(leaf.inodes[i].mode))
            TRY(mend_note(repair,
                          (struct problem){.kind = FIXED_UNCERTAIN,
                                           .inode = stray->id.owner * TABLE_SLOTS + i + 1}));
    return 0;
}

/* A snapshot that has this leaf or a later one is the better source, since it can be named. */
static bool is_outdone(struct repair *repair, const struct stray *stray)
{
    return !stray->certain &&
           older_generation(repair, stray->id.owner * TABLE_SLOTS + 1) >= get64(stray->ptr.birth);
}

static bool has_leaf(struct survey *survey, uint32_t position)
{
    bool found = false;
    for (uint32_t i = 0; i < TABLE_SLOTS && !found; i++)
        found = survey_tally(survey, position * TABLE_SLOTS + i + 1) != NULL;
    return found;
}

static int find_lost(struct repair *repair, const struct disk_branch *branch, uint32_t position,
                     unsigned level)
{
    struct disk_block block;
    if (ptr_is_null(&branch->ptr))
        return 0;
    const int err = store_copy_block(repair->store, &branch->ptr,
                                     (struct block_id){BLOCK_TABLE, position, level}, &block);
    const uint64_t first = position * table_span(level);
    if (error_is_damage(err))
        return ARRAY_PUSH(&repair->lost,
                          (struct lost_slots){first, first + table_span(level),
                                              get32(branch->inodes) - get32(branch->orphans)});
    TRY(err);
    for (uint32_t i = 0; level > 0 && i < TABLE_FANOUT; i++)
        TRY(find_lost(repair, &block.branches[i], position * TABLE_FANOUT + i, level - 1));
    return 0;
}

static int by_slot(const void *key, const void *item)
{
    const uint64_t slot = *(const uint64_t *)key;
    const struct lost_slots *lost = item;
    return (slot >= lost->end) - (slot < lost->first);
}

static struct lost_slots *lost_with(const struct repair *repair, uint64_t slot)
{
    return repair->lost.count ? bsearch(&slot, repair->lost.items, repair->lost.count,
                                        sizeof *repair->lost.items, by_slot)
                              : NULL;
}

struct lost_slots *mend_lost_slots(struct repair *repair, uint32_t number)
{
    return number == 0 || has_leaf(&repair->survey, (number - 1) / TABLE_SLOTS)
               ? NULL
               : lost_with(repair, number - 1);
}

int mend_table(struct repair *repair)
{
    struct survey *survey = &repair->survey;
    const struct disk_view old = repair->store->roots.live;
    if (!is_needed(survey))
        return 0;
    TRY(find_lost(repair, &old.table, 0, old.height));
    MEND_STEP(repair, clear_table(repair->store));
    for (size_t i = 0; i < survey->leaves.count; i++) {
        const struct table_leaf *leaf = &survey->leaves.items[i];
        if (get32(leaf->branch.inodes) > 0)
            MEND_STEP(repair, table_graft(repair->store, leaf->position, &leaf->branch));
    }
    uint64_t grafted = UINT64_MAX;
    for (size_t i = 0; i < repair->strays.count; i++) {
        const struct stray *stray = &repair->strays.items[i];
        if (stray->id.type != BLOCK_TABLE || stray->id.level > 0 || stray->id.owner == grafted ||
            has_leaf(survey, stray->id.owner))
            continue;
        /* Strays count only where an index block has gone. Elsewhere they can only be outdated
         * copies, which would bring back old contents or deleted files. */
        struct lost_slots *lost = lost_with(repair, (uint64_t)stray->id.owner * TABLE_SLOTS);
        if (!lost || lost->end - lost->first == TABLE_SLOTS || is_outdone(repair, stray))
            continue;
        grafted = stray->id.owner;
        TRY(graft_stray(repair, stray, lost));
    }
    return 0;
}
