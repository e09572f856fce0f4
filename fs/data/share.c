#include "data/share.h"

#include "data/data.h"
#include "space/refcount.h"

#define EXTENTS_PER_STEP 64U

int share_extent(struct volume *volume, struct inode *inode, const struct extent *extent)
{
    struct store *store = &volume->store;
    for (uint64_t page = extent->page; page < extent_end_page(extent);) {
        struct extent part = extent_part(extent, page, round_up(page + 1, CHUNK_PAGES));
        part.disk.birth = put64(store->generation);
        TRY(refcount_add(store, extent_range(&part)));
        TRY(extent_insert(store, inode, &part));
        page = extent_end_page(&part);
    }
    return 0;
}

/* Whole pages can be shared, and a last one if nothing follows it in either file. */
static uint64_t shareable(const struct inode *from, uint64_t from_offset, const struct inode *to,
                          uint64_t to_offset, uint64_t size)
{
    if (from->disk.layout == LAYOUT_INLINE || to_offset + size <= INODE_BODY_BYTES ||
        from_offset % PAGE_BYTES || to_offset % PAGE_BYTES)
        return 0;
    const bool to_both_ends =
        from_offset + size == inode_size(from) && to_offset + size >= inode_size(to);
    return to_both_ends ? size : round_down(size, PAGE_BYTES);
}

int share_range(struct volume *volume, struct inode *from, uint64_t from_offset, struct inode *to,
                uint64_t to_offset, uint64_t size, uint64_t *done)
{
    *done = shareable(from, from_offset, to, to_offset, size);
    const uint64_t first = from_offset / PAGE_BYTES, target = to_offset / PAGE_BYTES;
    const uint64_t end = first + div_up(*done, PAGE_BYTES), old_size = inode_size(to);
    uint64_t page = first;
    for (unsigned i = 0; i < EXTENTS_PER_STEP && page < end; i++) {
        struct extent extent;
        int err = extent_from(&volume->store, from, page, &extent);
        TRY(err == -ENOENT ? 0 : err);
        const bool found = !err && extent.page < end;
        if (found)
            extent = extent_part(&extent, page, end);
        const uint64_t next = found ? extent_end_page(&extent) : end;
        const uint64_t reach = to_offset + min_u64(*done, (next - first) * PAGE_BYTES);
        if (reach > inode_size(to))
            TRY(data_resize(volume, to, reach));
        if ((page - first + target) * PAGE_BYTES < old_size)
            TRY(data_drop_pages(volume, to, page - first + target, next - first + target));
        if (found) {
            extent.page += target - first;
            TRY(share_extent(volume, to, &extent));
        }
        page = next;
    }
    *done = min_u64(*done, (page - first) * PAGE_BYTES);
    return 0;
}
