#include "repair/older.h"

#include "check/probe.h"
#include "format/refs.h"
#include "inode/table.h"

int older_read(struct repair *repair, const struct older *older, uint32_t number,
               struct inode *inode)
{
    struct query query = {.store = repair->store};
    while (query_attempt(&query))
        query.result = table_read(query.store, &older->snapshot->record->view, number, inode);
    return query.result;
}

int older_in(struct repair *repair, uint32_t snapshot, uint32_t number, struct older *older)
{
    for (size_t i = repair->survey.snapshots.count; i-- > 0;) {
        older->snapshot = &repair->survey.snapshots.items[i];
        if (older->snapshot->id == snapshot)
            return older_read(repair, older, number, &older->inode);
    }
    return -ENOENT;
}

/* Starts with the newest if `older` has no snapshot yet. */
static int step_back(struct repair *repair, uint32_t number, struct older *older)
{
    const struct survey *survey = &repair->survey;
    size_t left = older->snapshot ? (size_t)(older->snapshot - survey->snapshots.items)
                                  : survey->snapshots.count;
    while (left-- > 0) {
        older->snapshot = &survey->snapshots.items[left];
        const int err = older_read(repair, older, number, &older->inode);
        if (!error_is_damage(err))
            return err;
    }
    older->snapshot = NULL;
    return -ENOENT;
}

int older_find(struct repair *repair, uint32_t number, struct older *older)
{
    older->snapshot = NULL;
    TRY(step_back(repair, number, older));
    return get32(older->inode.disk.links) > 0 ? 0 : -ENOENT;
}

uint64_t older_generation(struct repair *repair, uint32_t number)
{
    struct older older = {0};
    step_back(repair, number, &older);
    return older.snapshot ? get64(older.snapshot->record->generation) : 0;
}

static int step_back_to_same(struct repair *repair, const struct inode *live, struct older *older)
{
    TRY(step_back(repair, live->number, older));
    return older_is_same(live, &older->inode) ? 0 : -ENOENT;
}

/* ---- Signs of life ---- */

#define ALIVE (-EEXIST) /* ends a visit */

/* A branch keeps no record of what it lets go of in its base. */
static int check_units(const struct repair *repair, uint64_t addr, uint64_t units)
{
    return store_in_base(repair->store, addr) || unit_set_has_all(&repair->dead, addr, units)
               ? 0
               : ALIVE;
}

static int check_block(void *context, struct disk_ptr *ptr, struct block_id id)
{
    (void)id;
    return check_units(context, ptr_addr(ptr), ptr_units(ptr));
}

static int check_data(void *context, struct data_ref ref)
{
    return check_units(context, get64(*ref.addr), ref.units);
}

static int check_node(void *context, const struct visited *at)
{
    if (at->error)
        return 0;
    struct disk_block node = *at->node;
    return refs_of_block(&node, &(struct ref_visitor){check_block, check_data, context});
}

static int check_block_birth(void *generation, struct disk_ptr *ptr, struct block_id id)
{
    (void)id;
    return get64(ptr->birth) <= *(uint64_t *)generation ? ALIVE : 0;
}

static int check_data_birth(void *generation, struct data_ref ref)
{
    return ref.birth <= *(uint64_t *)generation ? ALIVE : 0;
}

/* No node and no reference to data ever moves to another inode. */
static bool has_stray_as_old(struct repair *repair, const struct older *older, enum block_type type)
{
    uint64_t generation = get64(older->snapshot->record->generation);
    const struct ref_visitor visitor = {check_block_birth, check_data_birth, &generation};
    for (const struct stray *stray = strays_first(repair, type, older->inode.number);
         stray && stray->certain; stray = strays_next(repair, stray)) {
        struct disk_block node;
        if (get64(stray->ptr.birth) <= generation ||
            (store_copy_block(repair->store, &stray->ptr, stray->id, &node) == 0 &&
             refs_of_block(&node, &visitor) == ALIVE))
            return true;
    }
    return false;
}

bool older_is_alive(struct repair *repair, struct older *older)
{
    struct inode *inode = &older->inode;
    if (has_stray_as_old(repair, older, mend_body_type(inode)) ||
        has_stray_as_old(repair, older, BLOCK_XATTRS))
        return true;
    if (!repair->dead_is_known)
        return false;
    if (refs_of_inode(&inode->disk, inode->number,
                      &(struct ref_visitor){check_block, check_data, repair}) == ALIVE)
        return true;
    const struct btree tree = inode_tree(repair->store, inode, mend_body_type(inode));
    return inode->disk.layout == LAYOUT_TREE &&
           btree_visit(&tree, &(struct tree_visitor){.node = check_node, .context = repair}) ==
               ALIVE;
}

/* ---- Entries ---- */

int older_entries(struct repair *repair, const struct inode *live, enum block_type type,
                  struct salvaged *salvaged,
                  int (*found)(void *context, const struct older *older, struct node_entry entry),
                  void *context)
{
    struct older older = {0};
    for (bool more = true; more;) {
        int err = step_back_to_same(repair, live, &older);
        if (err)
            return err == -ENOENT ? 0 : err;
        const struct btree tree = inode_tree(repair->store, &older.inode, type);
        struct salvaged old = {0};
        err = salvage_reachable(&tree, &old);
        for (size_t i = 0; !err && i < old.entries.count; i++)
            if (!salvage_accounts_for(salvaged, old.entries.items[i].key))
                err = found(context, &older, salvage_entry(&old, i));
        more = old.incomplete;
        if (!err)
            err = salvage_account_too(salvaged, &old);
        salvage_free(&old);
        TRY(err);
    }
    return 0;
}

/* ---- Data ---- */

enum stretch {
    STRETCH_HOLE,
    STRETCH_DAMAGED,
    STRETCH_DATA
};

/* One pass over a snapshot's file, from its start to its end. */
struct pass {
    struct repair *repair;
    const struct older_filler *filler;
    struct older older;
    const gap_array *gaps;
    size_t next;    /* the first gap that has not been passed */
    gap_array left; /* for the next older snapshot */
    uint64_t at;
    enum stretch between; /* what lies between `at` and the next extent */
    const struct extent *extent;
};

static int take_part(struct pass *pass, enum stretch kind, struct gap part, const uint8_t *bytes)
{
    const struct older_filler *filler = pass->filler;
    const uint64_t length = part.end - part.start;
    if (kind == STRETCH_DAMAGED)
        return ARRAY_PUSH(&pass->left, (struct gap){part.start, part.end, true});
    if (kind == STRETCH_HOLE)
        return part.had_data ? filler->lost(filler->context, part.start, length) : 0;
    return filler->found(filler->context, &(struct older_run){&pass->older, pass->extent,
                                                              part.start, length, bytes});
}

/* Deals with the gaps in [pass->at, end), of which `bytes` has the data if there is any. */
static int advance(struct pass *pass, enum stretch kind, uint64_t end, const uint8_t *bytes)
{
    const uint64_t start = pass->at;
    pass->at = max_u64(start, end);
    for (; pass->next < pass->gaps->count; pass->next++) {
        const struct gap gap = pass->gaps->items[pass->next];
        const struct gap part = {max_u64(gap.start, start), min_u64(gap.end, end), gap.had_data};
        if (part.start < part.end)
            TRY(take_part(pass, kind, part, bytes ? bytes + (part.start - start) : NULL));
        if (gap.end > end)
            break;
    }
    return 0;
}

static int on_good_run(void *context, size_t offset, size_t length, const uint8_t *bytes)
{
    struct pass *pass = context;
    return advance(pass, STRETCH_DATA, extent_start(pass->extent) + offset + length, bytes);
}

static int on_bad_run(void *context, size_t offset, size_t length)
{
    struct pass *pass = context;
    return advance(pass, STRETCH_DAMAGED, extent_start(pass->extent) + offset + length, NULL);
}

static int pass_extent(struct pass *pass, const struct extent *extent)
{
    if (extent_start(extent) < pass->at)
        return 0;
    TRY(advance(pass, pass->between, extent_start(extent), NULL));
    pass->between = STRETCH_HOLE;
    pass->extent = extent;
    if (pass->next < pass->gaps->count && pass->gaps->items[pass->next].start < extent_end(extent))
        TRY(probe_extent(pass->repair->volume, &extent->disk,
                         &(struct prober){on_good_run, on_bad_run, pass}));
    return advance(pass, STRETCH_HOLE, extent_end_page(extent) * PAGE_BYTES, NULL);
}

static int on_node(void *context, const struct visited *at)
{
    if (at->error)
        ((struct pass *)context)->between = STRETCH_DAMAGED;
    return error_is_damage(at->error) ? 0 : at->error;
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    const struct node_entry entry = node_entry(at->node, index);
    struct extent extent = {.page = entry.key};
    extent_load(&extent.disk, entry.value);
    return pass_extent(context, &extent);
}

static int pass_file(struct pass *pass)
{
    struct inode *inode = &pass->older.inode;
    const struct btree tree = inode_tree(pass->repair->store, inode, BLOCK_EXTENTS);
    struct extent only = {0};
    if (inode->disk.layout == LAYOUT_INLINE) {
        TRY(advance(pass, STRETCH_DATA, inode_size(inode), inode->disk.body.bytes));
    } else if (inode->disk.layout == LAYOUT_EXTENT) {
        extent_load(&only.disk, inode->disk.body.bytes);
        TRY(pass_extent(pass, &only));
    } else {
        TRY(btree_visit(
            &tree, &(struct tree_visitor){.node = on_node, .entry = on_entry, .context = pass}));
    }
    TRY(advance(pass, pass->between, inode_size(inode), NULL));
    return advance(pass, STRETCH_HOLE, UINT64_MAX, NULL);
}

int older_data(struct repair *repair, const struct inode *live, gap_array *gaps,
               const struct older_filler *filler)
{
    struct older older = {0};
    int err = 0;
    while (gaps->count > 0 && (err = step_back_to_same(repair, live, &older)) == 0) {
        struct pass pass = {.repair = repair, .filler = filler, .older = older, .gaps = gaps};
        err = pass_file(&pass);
        ARRAY_FREE(gaps);
        *gaps = pass.left;
        TRY(err);
    }
    TRY(err == -ENOENT ? 0 : err);
    for (size_t i = 0; i < gaps->count; i++)
        TRY(filler->lost(filler->context, gaps->items[i].start,
                         gaps->items[i].end - gaps->items[i].start));
    return 0;
}
