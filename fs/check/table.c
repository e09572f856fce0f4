/* Surveys an inode table. */
#include "check/claim.h"
#include "check/survey.h"

struct tally *survey_tally(struct survey *survey, uint32_t inode)
{
    const uint32_t position = (inode - 1) / TABLE_SLOTS;
    struct table_leaf *leaves = survey->leaves.items;
    /* Leaves are in order, and usually none is missing. */
    size_t low = 0, high = min_u64(survey->leaves.count, position + UINT64_C(1));
    if (high > 0 && leaves[high - 1].position == position)
        low = high - 1;
    while (low < high && leaves[low].position != position) {
        size_t middle = (low + high) / 2;
        if (leaves[middle].position < position)
            low = middle + 1;
        else if (leaves[middle].position > position)
            high = middle;
        else
            low = middle;
    }
    struct tally *tally =
        inode > 0 && low < high ? &leaves[low].tallies[(inode - 1) % TABLE_SLOTS] : NULL;
    return tally && tally->type ? tally : NULL;
}

static int survey_inodes(struct survey *survey, const struct disk_block *leaf)
{
    for (uint32_t i = 0; i < TABLE_SLOTS; i++) {
        struct inode inode = {get32(leaf->header.owner) * TABLE_SLOTS + i + 1, leaf->inodes[i]};
        survey->birth = get64(leaf->header.birth);
        if (inode_mode(&inode))
            TRY(survey_inode(survey, &inode));
    }
    return 0;
}

static int add_leaf(struct survey *survey, const struct disk_block *block,
                    struct disk_branch branch)
{
    struct table_leaf leaf = {.position = get32(block->header.owner), .branch = branch};
    for (unsigned i = 0; i < TABLE_SLOTS; i++) {
        const struct disk_inode *inode = &block->inodes[i];
        leaf.tallies[i] = (struct tally){.name_key = get64(inode->name_key),
                                         .parent = get32(inode->parent),
                                         .links = get32(inode->links),
                                         .type = (uint8_t)(get16(inode->mode) >> 12)};
    }
    return ARRAY_PUSH(&survey->leaves, leaf);
}

struct disk_branch survey_count_table(const struct disk_block *block)
{
    struct disk_branch branch = {
        .ptr = {block->header.addr, block->header.birth, block->header.sum}};
    for (unsigned i = 0; block->header.level == 0 && i < TABLE_SLOTS; i++) {
        bool used = get16(block->inodes[i].mode) != 0;
        add32(&branch.inodes, used);
        add32(&branch.orphans, used && get32(block->inodes[i].links) == 0);
    }
    for (unsigned i = 0; block->header.level > 0 && i < TABLE_FANOUT; i++) {
        add32(&branch.inodes, get32(block->branches[i].inodes));
        add32(&branch.orphans, get32(block->branches[i].orphans));
    }
    return branch;
}

static int survey_block(struct survey *survey, const struct disk_branch *branch, uint32_t position,
                        unsigned level)
{
    const struct disk_ptr *ptr = &branch->ptr;
    int err = ptr_is_null(ptr)
                  ? CLAIM_SHARED
                  : claim_space(survey, 0, ptr_addr(ptr), ptr_units(ptr), get64(ptr->birth));
    if (err)
        return err == CLAIM_SHARED ? 0 : err;
    struct disk_block block;
    err = store_copy_block(survey->store, ptr, (struct block_id){BLOCK_TABLE, position, level},
                           &block);
    if (error_is_damage(err))
        return survey_note(survey, (struct problem){.kind = FOUND_TABLE_BLOCK,
                                                    .offset = ptr_addr(ptr) * UNIT_BYTES,
                                                    .length = ptr_units(ptr) * UNIT_BYTES});
    TRY(err);

    struct disk_branch counted = survey_count_table(&block);
    if (get32(counted.inodes) != get32(branch->inodes) ||
        get32(counted.orphans) != get32(branch->orphans))
        TRY(survey_note(survey, (struct problem){.kind = FOUND_TABLE_COUNTS}));
    if (level == 0)
        return survey->current ? survey_inodes(survey, &block) : add_leaf(survey, &block, counted);
    for (uint32_t i = 0; i < TABLE_FANOUT; i++)
        TRY(survey_block(survey, &block.branches[i], position * TABLE_FANOUT + i, level - 1));
    return 0;
}

int survey_view(struct survey *survey, const struct disk_view *view)
{
    TRY(survey_block(survey, &view->table, 0, view->height));
    /* In the live tree, entries are counted towards inodes, so all of those must be known first. */
    for (size_t i = 0; !survey->current && i < survey->leaves.count; i++) {
        const struct table_leaf *leaf = &survey->leaves.items[i];
        struct disk_block block;
        TRY(store_copy_block(survey->store, &leaf->branch.ptr,
                             (struct block_id){BLOCK_TABLE, leaf->position, 0}, &block));
        TRY(survey_inodes(survey, &block));
    }
    return 0;
}
