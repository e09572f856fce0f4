#include "data/scan.h"

#include "format/geometry.h"

static bool is_wanted(const struct scan *scan, const struct disk_ptr *ptr)
{
    return !ptr_is_null(ptr) && get64(ptr->birth) > scan->born_after;
}

/* Copies the leaf that has `*slot`, or else moves `*slot` past the part of the table that has
 * nothing and returns -ENOENT. */
static int copy_leaf(const struct scan *scan, uint64_t *slot, struct disk_block *leaf)
{
    struct store *store = &scan->volume->store;
    struct disk_view view;
    TRY(inode_find_view(scan->volume, scan->snapshot, &view));
    if (*slot >= table_span(view.height)) {
        *slot = UINT32_MAX;
        return -ENOENT;
    }
    const struct disk_ptr *ptr = &view.table.ptr;
    for (unsigned level = view.height;; level--) {
        const struct block_id id = {BLOCK_TABLE, (uint32_t)(*slot / table_span(level)), level};
        const struct disk_block *index = NULL;
        int err = -ENOENT;
        if (is_wanted(scan, ptr))
            err = level ? store_read_block(store, ptr, id, &index)
                        : store_copy_block(store, ptr, id, leaf);
        if (err == -ENOENT || error_is_damage(err)) {
            *slot = round_up(*slot + 1, table_span(level));
            return -ENOENT;
        }
        if (err || level == 0)
            return err;
        ptr = &index->branches[*slot / table_span(level - 1) % TABLE_FANOUT].ptr;
    }
}

static int report(const struct scan *scan, inode_id id, const struct extent *extent)
{
    return get64(extent->disk.birth) > scan->born_after ? scan->each(scan->context, id, extent) : 0;
}

static int find_extent(struct volume *volume, inode_id id, uint64_t page, struct extent *extent)
{
    struct inode inode;
    TRY(inode_read(volume, id, &inode));
    return S_ISDIR(inode_mode(&inode)) ? -ENOENT
                                       : extent_from(&volume->store, &inode, page, extent);
}

static int scan_tree(const struct scan *scan, inode_id id)
{
    struct extent extent = {0};
    for (uint64_t page = 0;; page = extent_end_page(&extent)) {
        struct query query = {.store = &scan->volume->store};
        while (query_attempt(&query))
            query.result = find_extent(scan->volume, id, page, &extent);
        if (query.result == -ENOENT || query.result == -ESTALE || error_is_damage(query.result))
            return 0;
        TRY(query.result ? query.result : report(scan, id, &extent));
    }
}

static int scan_inode(const struct scan *scan, uint32_t number, const struct disk_inode *inode)
{
    const inode_id id = inode_id_in(scan->snapshot, number);
    if (get16(inode->mode) == 0 || S_ISDIR(get16(inode->mode)) || inode->layout == LAYOUT_INLINE)
        return 0;
    if (inode->layout == LAYOUT_TREE)
        return is_wanted(scan, &inode->body.root) ? scan_tree(scan, id) : 0;
    struct extent only = {0};
    extent_load(&only.disk, inode->body.bytes);
    return report(scan, id, &only);
}

int scan_extents(const struct scan *scan)
{
    struct disk_block leaf = {0};
    for (uint64_t slot = 0; slot < UINT32_MAX;) {
        struct query query = {.store = &scan->volume->store};
        while (query_attempt(&query))
            query.result = copy_leaf(scan, &slot, &leaf);
        if (query.result == -ENOENT)
            continue;
        TRY(query.result);
        for (unsigned i = 0; i < TABLE_SLOTS; i++)
            TRY(scan_inode(scan, (uint32_t)++slot, &leaf.inodes[i]));
    }
    return 0;
}
