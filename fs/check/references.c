#include "check/references.h"

#include "check/claim.h"
#include "inode/table.h"

static int note(struct survey *survey, enum finding_kind kind, uint32_t inode)
{
    return survey_note(survey, (struct problem){.kind = kind, .inode = inode});
}

/* ---- The table ---- */

struct loading {
    struct survey *survey;
    uint64_t end; /* of the last entry */
};

static int on_pointer(void *context, const struct disk_ptr *ptr)
{
    return survey_claim_list_node(((struct loading *)context)->survey, ptr);
}

static int on_node(void *context, const struct visited *at)
{
    struct survey *survey = ((struct loading *)context)->survey;
    if (!at->error)
        return survey_fill(survey, at, FOUND_REFERENCES, 0);
    survey->lost_blocks = true;
    return error_is_damage(at->error) ? note(survey, FOUND_REFERENCES, 0) : at->error;
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    struct loading *loading = context;
    const struct refcount run = refcount_of(node_entry(at->node, index));
    const bool overlaps = run.addr < loading->end;
    loading->end = run.end;
    loading->survey->reference_balance += (run.count - 1) * claim_weight(run.addr, run.end);
    return overlaps ? note(loading->survey, FOUND_REFERENCES, 0) : 0;
}

int references_load(struct survey *survey)
{
    const struct btree tree = refcount_tree(survey->store);
    return btree_visit(&tree, &(struct tree_visitor){.before = on_pointer,
                                                     .node = on_node,
                                                     .entry = on_entry,
                                                     .context = &(struct loading){survey, 0}});
}

int references_compare(struct survey *survey)
{
    if (survey->reference_balance == 0 || survey->lost_blocks)
        return 0;
    return note(survey, store_is_format1(survey->store) ? FOUND_DEAD_LIST : FOUND_REFERENCES, 0);
}

/* ---- The references ---- */

static int remember(struct survey *survey, uint64_t addr, uint64_t end)
{
    struct refcount *last =
        survey->repeats.count ? &survey->repeats.items[survey->repeats.count - 1] : NULL;
    if (!last || last->addr != addr || last->end != end)
        return ARRAY_PUSH(&survey->repeats, (struct refcount){addr, end, 1});
    last->count++;
    return 0;
}

int references_count_repeats(struct survey *survey, const struct unit_set *set, struct range range)
{
    const uint64_t end = range.addr + range.units;
    for (uint64_t at = range.addr, run; (run = unit_set_next_run(set, &at, end, true)) > 0;
         at += run) {
        survey->reference_balance -= claim_weight(at, at + run);
        if (survey->store->mode == STORE_REPAIR)
            TRY(remember(survey, at, at + run));
    }
    return 0;
}

static bool overlaps_other_kinds(const struct survey *survey, struct range range)
{
    const uint64_t end = range.addr + range.units;
    for (uint64_t at = range.addr, run;
         (run = unit_set_next_run(&survey->file_data, &at, end, false)) > 0; at += run)
        if (unit_set_has_any(&survey->claimed, at, run))
            return true;
    return false;
}

/* The extents that the next newer view has in the same place. One that is too damaged to tell is
 * passed over. */
static int list_successors(struct survey *survey, uint32_t number, const struct extent *extent,
                           struct extent_list *list)
{
    const struct surveyed_snapshot *newer = survey->current + 1,
                                   *end = survey->snapshots.items + survey->snapshots.count;
    for (; newer <= end; newer++) {
        struct query query = {.store = survey->store};
        while (query_attempt(&query)) {
            struct inode inode;
            extent_list_free(list);
            query.result = table_read(query.store,
                                      newer < end ? &newer->record->view : &query.store->roots.live,
                                      number, &inode);
            if (!query.result && !S_ISDIR(inode_mode(&inode)))
                query.result =
                    extent_list(query.store, &inode, extent->page, extent_end_page(extent), list);
        }
        if (!error_is_damage(query.result))
            return query.result == -ENOENT ? 0 : query.result;
    }
    extent_list_free(list);
    return 0;
}

static bool is_same_reference(const struct extent *old, const struct extent *later)
{
    const bool paged = old->disk.codec == CODEC_PAGED;
    const uint64_t moved = paged ? (later->page - old->page) * PAGE_UNITS : 0;
    return get64(later->disk.birth) == get64(old->disk.birth) &&
           paged == (later->disk.codec == CODEC_PAGED) &&
           get64(later->disk.addr) == get64(old->disk.addr) + moved;
}

/* Whatever part of the reference the next view has not kept is dead. */
static int claim_in_snapshot(struct survey *survey, const struct extent *extent,
                             const struct extent_list *later)
{
    const struct range range = extent_range(extent);
    const uint64_t birth = get64(extent->disk.birth), end = range.addr + range.units;
    uint64_t at = range.addr;
    int result = CLAIM_SHARED;
    for (size_t i = 0; i <= later->count && at < end; i++) {
        if (i < later->count && !is_same_reference(extent, &later->items[i]))
            continue;
        const struct range kept =
            i < later->count ? extent_range(&later->items[i]) : (struct range){end, 0};
        if (at < kept.addr) {
            TRY(claim_dead(survey, (struct range){at, min_u64(kept.addr, end) - at}, birth));
            result = 0;
        }
        at = max_u64(at, kept.addr + kept.units);
    }
    return result;
}

static int claim_in_view(struct survey *survey, uint32_t inode, const struct extent *extent)
{
    const struct range range = extent_range(extent);
    if (!survey->current) {
        TRY(references_count_repeats(survey, &survey->claimed, range));
        return unit_set_add(&survey->claimed, range.addr, range.units);
    }
    struct extent_list later = {0};
    int err = list_successors(survey, inode, extent, &later);
    if (!err)
        err = claim_in_snapshot(survey, extent, &later);
    extent_list_free(&later);
    return err;
}

int references_claim(struct survey *survey, uint32_t inode, const struct extent *extent)
{
    const struct range range = extent_range(extent);
    survey->birth = get64(extent->disk.birth);
    if (store_in_base(survey->store, range.addr))
        return observer_advance(&survey->observer, &survey->progress, 0,
                                extent_charge(&extent->disk) * UNIT_BYTES);
    if (range.addr + range.units > claim_limit(survey->store))
        return 0; /* reading it will fail */
    TRY(claim_note_progress(survey, range));
    if (overlaps_other_kinds(survey, range))
        TRY(note(survey, FOUND_SHARED_SPACE, inode));
    else
        TRY(unit_set_add(&survey->file_data, range.addr, range.units));
    return claim_in_view(survey, inode, extent);
}
