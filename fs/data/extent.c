#include "data/extent.h"

struct extent extent_part(const struct extent *extent, uint64_t first, uint64_t end)
{
    struct extent part = *extent;
    part.page = max_u64(first, extent->page);
    const uint64_t skip = part.page - extent->page;
    const size_t length = (end < extent_end_page(extent) ? end * PAGE_BYTES : extent_end(extent)) -
                          extent_start(&part);
    if (length == get32(extent->disk.length))
        return part;
    if (extent_is_frame(&extent->disk)) {
        extent_slice(&part.disk, extent_offset(&extent->disk) + skip * PAGE_BYTES, length, 0);
        return part;
    }
    add64(&part.disk.addr, (int64_t)(skip * PAGE_UNITS));
    part.disk.length = part.disk.stored = put32((uint32_t)length);
    memcpy(part.disk.sums, extent->disk.sums + skip, extent_pages(&part.disk) * sizeof(le64));
    return part;
}

static int load(int err, const struct node_entry *entry, struct extent *extent)
{
    if (!err) {
        extent->page = entry->key;
        extent_load(&extent->disk, entry->value);
    }
    return err;
}

int extent_from(struct store *store, struct inode *inode, uint64_t page, struct extent *extent)
{
    if (inode->disk.layout == LAYOUT_INLINE)
        return -ENOENT;
    if (inode->disk.layout == LAYOUT_EXTENT) {
        extent->page = 0;
        extent_load(&extent->disk, inode->disk.body.bytes);
        return page < extent_end_page(extent) ? 0 : -ENOENT;
    }
    struct btree tree = inode_tree(store, inode, BLOCK_EXTENTS);
    struct node_entry entry;
    int err = load(btree_at_or_before(&tree, page, &entry), &entry, extent);
    if (err ? err != -ENOENT : page < extent_end_page(extent))
        return err;
    return load(btree_at_or_after(&tree, page, &entry), &entry, extent);
}

int extent_list(struct store *store, struct inode *inode, uint64_t page, uint64_t end,
                struct extent_list *list)
{
    list->items = &list->first;
    list->count = 0;
    memset(&list->all, 0, sizeof list->all);
    for (struct extent later; page < end; list->count++) {
        struct extent *extent = list->count ? &later : &list->first;
        int err = extent_from(store, inode, page, extent);
        if (err || extent->page >= end)
            return err == -ENOENT ? 0 : err;
        if (list->count == 1)
            TRY(ARRAY_PUSH(&list->all, list->first));
        if (list->count > 0) {
            TRY(ARRAY_PUSH(&list->all, later));
            list->items = list->all.items;
        }
        page = extent_end_page(extent);
    }
    return 0;
}

void extent_list_free(struct extent_list *list)
{
    list->count = 0;
    ARRAY_FREE(&list->all);
}

static struct node_entry entry_of(const struct extent *extent)
{
    return (struct node_entry){extent->page, &extent->disk, extent_record_size(&extent->disk)};
}

static void count(struct store *store, struct inode *inode, const struct extent *extent,
                  int64_t sign)
{
    int64_t units = sign * (int64_t)extent_charge(&extent->disk);
    add64(&inode->disk.units, units);
    add64(&store->roots.live.data_units, units);
    add64(&store->roots.live.data_bytes, sign * get32(extent->disk.length));
}

static void set_body(struct inode *inode, enum inode_layout layout)
{
    inode->disk.layout = (uint8_t)layout;
    memset(&inode->disk.body, 0, sizeof inode->disk.body);
}

int extent_insert(struct store *store, struct inode *inode, const struct extent *extent)
{
    struct btree tree = inode_tree(store, inode, BLOCK_EXTENTS);
    struct node_entry entry = entry_of(extent);
    assert(inode->disk.layout != LAYOUT_INLINE);
    count(store, inode, extent, 1);
    if (inode->disk.layout == LAYOUT_EXTENT) {
        struct extent first;
        TRY(extent_from(store, inode, 0, &first));
        set_body(inode, LAYOUT_TREE);
        TRY(btree_insert(&tree, entry_of(&first)));
    } else if (ptr_is_null(tree.root) && extent->page == 0 && entry.size <= INODE_BODY_BYTES) {
        set_body(inode, LAYOUT_EXTENT);
        memcpy(inode->disk.body.bytes, entry.value, entry.size);
        return 0;
    }
    int err = btree_insert(&tree, entry);
    return err == -EEXIST ? ERR_STRUCTURE : err;
}

int extent_remove(struct store *store, struct inode *inode, const struct extent *extent)
{
    count(store, inode, extent, -1);
    if (inode->disk.layout == LAYOUT_EXTENT) {
        set_body(inode, LAYOUT_TREE);
        return 0;
    }
    struct btree tree = inode_tree(store, inode, BLOCK_EXTENTS);
    int err = btree_remove(&tree, extent->page);
    return err == -ENOENT ? ERR_STRUCTURE : err;
}

int extent_replace(struct store *store, struct inode *inode, const struct extent *old,
                   const struct extent *extent)
{
    if (inode->disk.layout == LAYOUT_EXTENT) {
        TRY(extent_remove(store, inode, old));
        return extent_insert(store, inode, extent);
    }
    count(store, inode, old, -1);
    count(store, inode, extent, 1);
    struct btree tree = inode_tree(store, inode, BLOCK_EXTENTS);
    int err = btree_update(&tree, entry_of(extent));
    return err == -ENOENT ? ERR_STRUCTURE : err;
}
