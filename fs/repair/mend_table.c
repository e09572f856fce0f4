/* Builds a new index over the inode table's leaves: those still reached, and the strays. */
#include "repair/mend.h"

#include "format/geometry.h"
#include "inode/table.h"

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

static int graft_stray(struct repair *repair, const struct stray *stray)
{
    struct disk_block leaf;
    int err = store_copy_block(repair->store, &stray->ptr, stray->id, &leaf);
    if (err)
        return error_is_damage(err) ? 0 : err;
    struct disk_branch branch = survey_count_table(&leaf);
    if (get32(branch.inodes) > 0)
        MEND_STEP(repair, table_graft(repair->store, stray->id.owner, &branch));
    for (uint32_t i = 0; !stray->certain && i < TABLE_SLOTS; i++)
        if (get16(leaf.inodes[i].mode))
            TRY(mend_note(repair,
                          (struct problem){.kind = FIXED_UNCERTAIN,
                                           .inode = stray->id.owner * TABLE_SLOTS + i + 1}));
    return 0;
}

static bool has_leaf(struct survey *survey, uint32_t position)
{
    bool found = false;
    for (uint32_t i = 0; i < TABLE_SLOTS && !found; i++)
        found = survey_tally(survey, position * TABLE_SLOTS + i + 1) != NULL;
    return found;
}

/* Strays count only where an index block has gone. Elsewhere they can only be outdated copies,
 * which would bring back old contents or deleted files. */
static bool is_below_lost_index(struct repair *repair, const struct disk_view *old,
                                uint32_t position)
{
    struct disk_ptr ptr = old->table.ptr;
    const uint64_t slot = (uint64_t)position * TABLE_SLOTS;
    for (unsigned level = old->height;
         level > 0 && !ptr_is_null(&ptr) && slot < table_span(old->height); level--) {
        struct disk_block index;
        if (store_copy_block(
                repair->store, &ptr,
                (struct block_id){BLOCK_TABLE, (uint32_t)(slot / table_span(level)), level},
                &index) != 0)
            return true;
        ptr = index.branches[slot / table_span(level - 1) % TABLE_FANOUT].ptr;
    }
    return false;
}

int mend_table(struct repair *repair)
{
    struct survey *survey = &repair->survey;
    const struct disk_view old = repair->store->roots.live;
    if (!is_needed(survey))
        return 0;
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
            has_leaf(survey, stray->id.owner) ||
            !is_below_lost_index(repair, &old, stray->id.owner))
            continue;
        grafted = stray->id.owner;
        TRY(graft_stray(repair, stray));
    }
    return 0;
}
