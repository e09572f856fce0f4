#include "history/delta.h"

#include "btree/compare.h"

/* ---- Inode tables ---- */

struct tables {
    struct store *store;
    const struct disk_view *views[2];
    int (*each)(void *context, const struct inode *old, const struct inode *new);
    void *context;
};

static bool has_name(const struct inode *inode)
{
    return inode_mode(inode) != 0 && get32(inode->disk.links) > 0;
}

static int compare_slots(const struct tables *tables, uint32_t number, const struct disk_inode *one,
                         const struct disk_inode *other)
{
    if (inode_slots_equal(one, other))
        return 0;
    const struct inode old = {number, *one}, new = {number, *other};
    if (!has_name(&old) && !has_name(&new))
        return 0;
    return tables->each(tables->context, has_name(&old) ? &old : NULL,
                        has_name(&new) ? &new : NULL);
}

/* A table that is lower than `level` counts as the first child of an otherwise empty block. */
static int load(const struct tables *tables, unsigned side, const struct disk_ptr *ptr,
                struct block_id id, struct disk_block *block)
{
    if (!ptr_is_null(ptr) && id.level <= tables->views[side]->height)
        return store_copy_block(tables->store, ptr, id, block);
    memset(block, 0, sizeof *block);
    block->branches[0].ptr = ptr_is_null(ptr) ? (struct disk_ptr){0} : *ptr;
    return 0;
}

static int compare_blocks(const struct tables *tables, const struct disk_ptr *old,
                          const struct disk_ptr *new, uint32_t position, unsigned level)
{
    if (memcmp(old, new, sizeof *old) == 0)
        return 0;
    const struct block_id id = {BLOCK_TABLE, position, level};
    struct disk_block blocks[2];
    TRY(load(tables, 0, old, id, &blocks[0]));
    TRY(load(tables, 1, new, id, &blocks[1]));
    for (uint32_t i = 0; level > 0 && i < TABLE_FANOUT; i++)
        TRY(compare_blocks(tables, &blocks[0].branches[i].ptr, &blocks[1].branches[i].ptr,
                           position * TABLE_FANOUT + i, level - 1));
    for (uint32_t i = 0; level == 0 && i < TABLE_SLOTS; i++)
        TRY(compare_slots(tables, position * TABLE_SLOTS + i + 1, &blocks[0].inodes[i],
                          &blocks[1].inodes[i]));
    return 0;
}

int delta_inodes(struct store *store, const struct disk_view *old, const struct disk_view *new,
                 int (*each)(void *context, const struct inode *old, const struct inode *new),
                 void *context)
{
    return compare_blocks(&(struct tables){store, {old, new}, each, context}, &old->table.ptr,
                          &new->table.ptr, 0, (unsigned)max_u64(old->height, new->height));
}

/* ---- What an inode holds ---- */

struct listing {
    const struct delta_visitor *visitor;
    struct store *store;
    struct comparison comparison;
    struct inode sides[2];
};

static int start_side(struct listing *listing, enum compare_side side, enum block_type type)
{
    const struct disk_inode *inode = &listing->sides[side].disk;
    struct disk_ptr root = {0};
    if (type == BLOCK_XATTRS || inode->layout == LAYOUT_TREE)
        root = type == BLOCK_XATTRS ? inode->xattrs : inode->body.root;
    if (type != BLOCK_EXTENTS || inode->layout != LAYOUT_EXTENT) {
        compare_start(
            &listing->comparison, side,
            &(struct btree){listing->store, &root, type, listing->sides[side].number, NULL});
        return 0;
    }
    struct disk_extent only;
    extent_load(&only, inode->body.bytes);
    return compare_start_single(&listing->comparison, side,
                                (struct node_entry){0, &only, extent_record_size(&only)});
}

static int start(struct listing *listing, enum block_type type)
{
    TRY(start_side(listing, COMPARE_OLD, type));
    return start_side(listing, COMPARE_NEW, type);
}

static int list_side(struct listing *listing, enum block_type type, enum compare_side wanted,
                     int (*each)(void *context, enum block_type type, struct node_entry entry))
{
    if (!each || inode_mode(&listing->sides[wanted]) == 0)
        return 0;
    TRY(start(listing, type));
    enum compare_side side;
    struct node_entry entry;
    int err;
    while ((err = compare_next(&listing->comparison, &side, &entry)) == 0)
        if (side == wanted)
            TRY(each(listing->visitor->context, type, entry));
    return err == -ENOENT ? 0 : err;
}

/* In two passes, since a name that was removed and added again may have another key. */
static int list_names(struct listing *listing, enum block_type type)
{
    TRY(list_side(listing, type, COMPARE_OLD, listing->visitor->remove));
    return list_side(listing, type, COMPARE_NEW, listing->visitor->add);
}

uint64_t delta_location(const struct disk_extent *extent)
{
    const uint64_t addr = get64(extent->addr);
    return extent->codec == CODEC_PAGED ? addr * UNIT_BYTES
                                        : UINT64_C(1) << 63 | addr << 18 | extent_offset(extent);
}

/* True if `new` is what a write or a truncation has left of `old`. */
static bool is_part_of(const struct extent *new, const struct extent *old)
{
    return extent_start(old) <= extent_start(new) && extent_end(new) <= extent_end(old) &&
           delta_location(&new->disk) - extent_start(new) ==
               delta_location(&old->disk) - extent_start(old);
}

static int next_extent(struct listing *listing, enum compare_side *side, struct extent *extent)
{
    struct node_entry entry;
    TRY(compare_next(&listing->comparison, side, &entry));
    extent->page = entry.key;
    extent_load(&extent->disk, entry.value);
    return 0;
}

static int list_hole(const struct listing *listing, uint64_t start, uint64_t end)
{
    return start < min_u64(end, inode_size(&listing->sides[COMPARE_NEW]))
               ? listing->visitor->hole(listing->visitor->context, start, round_up(end, PAGE_BYTES))
               : 0;
}

static int list_holes(struct listing *listing)
{
    TRY(start(listing, BLOCK_EXTENTS));
    struct extent old = {0}, extent;
    enum compare_side side;
    uint64_t from = 0; /* nothing is kept from here to the end of `old` */
    int err;
    while ((err = next_extent(listing, &side, &extent)) == 0) {
        if (side == COMPARE_OLD && extent_start(&extent) > extent_end(&old)) {
            TRY(list_hole(listing, from, extent_end(&old)));
            from = extent_start(&extent);
        }
        if (side == COMPARE_OLD) {
            old = extent;
        } else if (is_part_of(&extent, &old)) {
            TRY(list_hole(listing, from, extent_start(&extent)));
            from = extent_end(&extent);
        }
    }
    return err == -ENOENT ? list_hole(listing, from, extent_end(&old)) : err;
}

static int list_extents(struct listing *listing)
{
    TRY(start(listing, BLOCK_EXTENTS));
    struct extent old = {0}, extent;
    enum compare_side side;
    int err;
    while ((err = next_extent(listing, &side, &extent)) == 0) {
        if (side == COMPARE_OLD)
            old = extent;
        else if (!is_part_of(&extent, &old))
            TRY(listing->visitor->extent(listing->visitor->context, &listing->sides[COMPARE_NEW],
                                         &extent));
    }
    return err == -ENOENT ? 0 : err;
}

static int list_inode(void *context, const struct inode *old, const struct inode *new)
{
    struct listing *listing = context;
    const struct delta_visitor *visitor = listing->visitor;
    assert(old || new);
    const struct inode nothing = {.number = (old ? old : new)->number};
    if (!new)
        return visitor->inode ? visitor->inode(visitor->context, &nothing, true) : 0;
    if (!old || ((inode_mode(old) ^ inode_mode(new)) & S_IFMT))
        old = &nothing;
    const bool emptied = old->disk.layout == LAYOUT_INLINE || new->disk.layout == LAYOUT_INLINE;
    if (visitor->inode)
        TRY(visitor->inode(visitor->context, new, emptied));

    listing->sides[COMPARE_OLD] = *old;
    listing->sides[COMPARE_NEW] = *new;
    TRY(list_names(listing, BLOCK_XATTRS));
    if (S_ISDIR(inode_mode(new)))
        return list_names(listing, BLOCK_DIRECTORY);
    if (visitor->hole && !emptied)
        TRY(list_holes(listing));
    return visitor->extent && new->disk.layout != LAYOUT_INLINE ? list_extents(listing) : 0;
}

int delta_list(struct store *store, const struct disk_view *old, const struct disk_view *new,
               const struct delta_visitor *visitor)
{
    struct listing listing = {.visitor = visitor, .store = store};
    int err = delta_inodes(store, old, new, list_inode, &listing);
    compare_free(&listing.comparison);
    return err;
}
