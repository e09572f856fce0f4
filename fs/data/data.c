#include "data/data.h"

#include "base/size.h"
#include "data/backlog.h"
#include "data/share.h"
#include "format/checksum.h"

/* An append that cannot continue an extent this small rewrites it, so small files keep to one. */
#define REWRITE_BYTES (32 * KIB)

/* Fills the part of a read from *at to the end of what the extent has of it. */
static int read_extent(struct volume *volume, const struct extent *extent, uint64_t *at,
                       uint64_t end, uint8_t **out)
{
    const uint64_t from = max_u64(*at, extent_start(extent)), to = min_u64(end, extent_end(extent));
    if (from >= to)
        return 0;
    memset(*out, 0, from - *at);
    TRY(decoder_read(volume->decoder, &volume->store, &extent->disk, from - extent_start(extent),
                     *out + (from - *at), to - from));
    *out += to - *at;
    *at = to;
    return 0;
}

int data_read_range(struct volume *volume, struct inode *inode, uint64_t offset, void *buffer,
                    size_t size)
{
    uint8_t *out = buffer;
    uint64_t at = offset, end = offset + size;
    if (inode->disk.layout == LAYOUT_INLINE && offset < inode_size(inode)) {
        at = min_u64(end, inode_size(inode));
        memcpy(out, inode->disk.body.bytes + offset, at - offset);
        out += at - offset;
    }
    /* All extents are looked up before any is read, which can leave a reader stale. */
    struct extent_list list;
    int err = extent_list(&volume->store, inode, at / PAGE_BYTES, div_up(end, PAGE_BYTES), &list);
    for (size_t i = 0; !err && i < list.count; i++)
        err = read_extent(volume, &list.items[i], &at, end, &out);
    extent_list_free(&list);
    if (!err)
        memset(out, 0, end - at);
    return err;
}

int data_read_file(struct volume *volume, struct inode *inode, uint64_t offset, void *buffer,
                   size_t size, size_t *done)
{
    TRY(data_check_regular(inode));
    *done = min_u64(size, inode_size(inode) - min_u64(offset, inode_size(inode)));
    return *done ? data_read_range(volume, inode, offset, buffer, *done) : 0;
}

int data_read_link(struct volume *volume, struct inode *inode, char target[MAX_SYMLINK + 1])
{
    if (!S_ISLNK(inode_mode(inode)))
        return -EINVAL;
    TRY(data_read_range(volume, inode, 0, target, inode_size(inode) + 1));
    target[inode_size(inode)] = 0;
    return target[0] && strlen(target) == inode_size(inode) ? 0 : ERR_STRUCTURE;
}

int data_store(struct volume *volume, struct inode *inode, uint64_t page,
               const struct encoded *encoded)
{
    struct store *store = &volume->store;
    struct extent extent = {page, encoded->extent};
    const size_t size = get32(extent.disk.length);
    uint64_t addr;
    int err = txn_take_data(store, extent_units(&extent.disk), &addr);
    if (err == -ENOSPC && size > PAGE_BYTES) {
        /* Smaller pieces may still find gaps. */
        size_t half = round_up(size / 2, PAGE_BYTES);
        struct encoded piece;
        encoder_plain(encoded->plain, half, &piece);
        TRY(data_store(volume, inode, page, &piece));
        encoder_plain((const uint8_t *)encoded->plain + half, size - half, &piece);
        return data_store(volume, inode, page + half / PAGE_BYTES, &piece);
    }
    TRY(err);
    extent.disk.addr = put64(addr);
    extent.disk.birth = put64(store->generation);
    if (store_is_format1(store) && extent.disk.codec == CODEC_SLICE) {
        assert(extent_offset(&extent.disk) == 0);
        extent.disk.codec = CODEC_ZSTD;
    }
    TRY(txn_write_data(store, addr, 0, encoded->stored, get32(extent.disk.stored)));
    return extent_insert(store, inode, &extent);
}

/* Shortens an extent to `length` bytes, which may be 0, and frees its units up to `free_end`. */
static int keep_head(struct volume *volume, struct inode *inode, const struct extent *extent,
                     size_t length, uint64_t free_end)
{
    struct store *store = &volume->store;
    struct extent head = *extent;
    head.disk.length = put32((uint32_t)length);
    /* A zstd frame stays whole, and its reader ignores the rest. */
    if (length == 0 || extent->disk.codec == CODEC_PAGED)
        head.disk.stored = head.disk.length;
    if (extent->disk.codec == CODEC_PAGED && length % PAGE_BYTES) {
        uint8_t page[PAGE_BYTES];
        TRY(decoder_read(volume->decoder, store, &extent->disk, round_down(length, PAGE_BYTES),
                         page, length % PAGE_BYTES));
        head.disk.sums[length / PAGE_BYTES] = put64(checksum_bytes(page, length % PAGE_BYTES));
    }
    if (length > 0 && extent_is_frame(&extent->disk))
        backlog_note(volume, inode, extent_start(extent), length, 0);
    uint64_t kept = extent_units(&head.disk);
    if (kept < free_end)
        TRY(txn_free_data(store, get64(extent->disk.addr) + kept, free_end - kept,
                          get64(extent->disk.birth)));
    return length ? extent_replace(store, inode, extent, &head)
                  : extent_remove(store, inode, extent);
}

/* The three below keep the first `head` bytes of an extent, and everything from `page` on. */

/* Format 1 cannot point into a frame, so the rest is stored anew. */
NOINLINE static int rewrite_rest(struct volume *volume, struct inode *inode,
                                 const struct extent *extent, size_t head, uint64_t page)
{
    const size_t length = extent_end(extent) - page * PAGE_BYTES;
    uint8_t plain[CHUNK_BYTES];
    struct encoded encoded;
    TRY(decoder_read(volume->decoder, &volume->store, &extent->disk,
                     page * PAGE_BYTES - extent_start(extent), plain, length));
    TRY(keep_head(volume, inode, extent, head, extent_units(&extent->disk)));
    encoder_plain(plain, length, &encoded);
    backlog_note(volume, inode, extent_start(extent), get32(extent->disk.length), 0);
    return data_store(volume, inode, page, &encoded);
}

static int split_frame(struct volume *volume, struct inode *inode, const struct extent *extent,
                       size_t head, uint64_t page)
{
    const struct extent rest = extent_part(extent, page, UINT64_MAX);
    TRY(keep_head(volume, inode, extent, head, 0));
    /* The first part that stays is the old reference. */
    return head ? share_extent(volume, inode, &rest) : extent_insert(&volume->store, inode, &rest);
}

static int cut_middle(struct volume *volume, struct inode *inode, const struct extent *extent,
                      size_t head, uint64_t page)
{
    if (extent_is_frame(&extent->disk))
        return (store_is_format1(&volume->store) ? rewrite_rest : split_frame)(volume, inode,
                                                                               extent, head, page);
    const struct extent rest = extent_part(extent, page, UINT64_MAX);
    TRY(keep_head(volume, inode, extent, head, (page - extent->page) * PAGE_UNITS));
    return extent_insert(&volume->store, inode, &rest);
}

int data_drop_pages(struct volume *volume, struct inode *inode, uint64_t first, uint64_t end)
{
    for (uint64_t page = first; page < end;) {
        struct extent extent;
        int err = extent_from(&volume->store, inode, page, &extent);
        if (err || extent.page >= end)
            return err == -ENOENT ? 0 : err;
        size_t head = (first - min_u64(first, extent.page)) * PAGE_BYTES;
        page = extent_end_page(&extent);
        TRY(page > end ? cut_middle(volume, inode, &extent, head, end)
                       : keep_head(volume, inode, &extent, head, extent_units(&extent.disk)));
        txn_yield(&volume->store);
    }
    return 0;
}

/* Finds an uncompressed extent of the open generation that ends at `offset`, in the same chunk. It
 * has never been shared, so nothing else has bytes in the rest of its last unit. */
static int find_open_tail(struct store *store, struct inode *inode, uint64_t offset,
                          struct extent *extent)
{
    if (offset % CHUNK_BYTES == 0)
        return -ENOENT;
    TRY(extent_from(store, inode, (offset - 1) / PAGE_BYTES, extent));
    bool open = extent->disk.codec == CODEC_PAGED &&
                get64(extent->disk.birth) == store->generation &&
                !store_in_base(store, get64(extent->disk.addr)) &&
                !unit_set_has_any(&store->shared_lately, get64(extent->disk.addr),
                                  extent_units(&extent->disk));
    return open && extent_end(extent) == offset ? 0 : -ENOENT;
}

/* Lengthens an open tail where it lies, into a hole. Returns -ENOENT if the space is taken. */
static int extend(struct volume *volume, struct inode *inode, const struct extent *extent,
                  const uint8_t *data, size_t size)
{
    struct store *store = &volume->store;
    const size_t old = get32(extent->disk.length), partial = old % PAGE_BYTES;
    const uint64_t addr = get64(extent->disk.addr), units = extent_units(&extent->disk);
    struct extent longer = *extent;
    longer.disk.length = longer.disk.stored = put32((uint32_t)(old + size));
    int err = extent_units(&longer.disk) > units
                  ? txn_take_data_at(store, addr + units, extent_units(&longer.disk) - units)
                  : 0;
    TRY(err == -ENOSPC ? -ENOENT : err);

    size_t at = 0;
    if (partial) {
        uint8_t page[PAGE_BYTES];
        at = min_u64(size, PAGE_BYTES - partial);
        TRY(decoder_read(volume->decoder, store, &extent->disk, old - partial, page, partial));
        memcpy(page + partial, data, at);
        longer.disk.sums[old / PAGE_BYTES] = put64(checksum_bytes(page, partial + at));
    }
    for (; at < size; at += PAGE_BYTES)
        longer.disk.sums[(old + at) / PAGE_BYTES] =
            put64(checksum_bytes(data + at, min_u64(PAGE_BYTES, size - at)));
    TRY(txn_write_data(store, addr, old, data, size));
    return extent_replace(store, inode, extent, &longer);
}

/* Replaces whole pages, of which the last may be short, within one chunk. */
static int replace_pages(struct volume *volume, struct inode *inode, uint64_t offset,
                         const uint8_t *data, size_t size)
{
    if (offset < inode_size(inode))
        TRY(data_drop_pages(volume, inode, offset / PAGE_BYTES, div_up(offset + size, PAGE_BYTES)));
    struct extent tail;
    int err = find_open_tail(&volume->store, inode, offset, &tail);
    if (!err)
        err = extend(volume, inode, &tail, data, size);
    if (err != -ENOENT)
        return err;
    struct encoded encoded;
    encoder_plain(data, size, &encoded);
    return data_store(volume, inode, offset / PAGE_BYTES, &encoded);
}

/* Replaces [from, to) with its old bytes, and the new ones in their midst. */
NOINLINE static int merge_pages(struct volume *volume, struct inode *inode, uint64_t from,
                                uint64_t to, uint64_t offset, const uint8_t *data, size_t size)
{
    uint8_t pages[CHUNK_BYTES];
    const uint64_t end = offset + size;
    if (from < offset)
        TRY(data_read_range(volume, inode, from, pages, offset - from));
    memcpy(pages + (offset - from), data, size);
    if (end < to)
        TRY(data_read_range(volume, inode, end, pages + (end - from), to - end));
    return replace_pages(volume, inode, from, pages, to - from);
}

static int write_in_chunk(struct volume *volume, struct inode *inode, uint64_t offset,
                          const uint8_t *data, size_t size)
{
    const uint64_t end = offset + size;
    uint64_t from = round_down(offset, PAGE_BYTES);
    uint64_t to = max_u64(end, min_u64(round_up(end, PAGE_BYTES), inode_size(inode)));
    backlog_note(volume, inode, offset, size, size);

    struct extent tail;
    int err = offset == inode_size(inode) ? find_open_tail(&volume->store, inode, offset, &tail)
                                          : -ENOENT;
    if (!err) {
        err = extend(volume, inode, &tail, data, size);
        if (get32(tail.disk.length) <= REWRITE_BYTES)
            from = extent_start(&tail);
    }
    if (err != -ENOENT)
        return err;
    if (from == offset && to == end)
        return replace_pages(volume, inode, offset, data, size);

    return merge_pages(volume, inode, from, to, offset, data, size);
}

/* Moves inline data out to an extent, if the file is about to be too large for its inode. */
static int leave_inode(struct volume *volume, struct inode *inode, uint64_t size)
{
    if (size > MAX_FILE_BYTES)
        return -EFBIG;
    if (inode->disk.layout != LAYOUT_INLINE)
        return 0;
    /* An image from elsewhere may have bytes past the end, which growing would expose. */
    memset(inode->disk.body.bytes + inode_size(inode), 0, INODE_BODY_BYTES - inode_size(inode));
    if (size <= INODE_BODY_BYTES)
        return 0;
    union disk_body body = inode->disk.body;
    inode->disk.layout = LAYOUT_TREE;
    memset(&inode->disk.body, 0, sizeof body);
    return inode_size(inode) ? replace_pages(volume, inode, 0, body.bytes, inode_size(inode)) : 0;
}

int data_replace(struct volume *volume, struct inode *inode, uint64_t page,
                 const struct encoded *encoded)
{
    if (page * PAGE_BYTES < inode_size(inode))
        TRY(data_drop_pages(volume, inode, page, page + extent_pages(&encoded->extent)));
    return data_store(volume, inode, page, encoded);
}

int data_write_range(struct volume *volume, struct inode *inode, uint64_t offset, const void *data,
                     size_t size, const struct encoded *chunks)
{
    const uint64_t end = offset + size;
    if (size == 0)
        return 0;
    TRY(leave_inode(volume, inode, max_u64(offset, end)));
    for (uint64_t at = offset, stop; at < end; at = stop) {
        stop = min_u64(end, round_down(at, CHUNK_BYTES) + CHUNK_BYTES);
        if (inode->disk.layout == LAYOUT_INLINE)
            memcpy(inode->disk.body.bytes + offset, data, size);
        else if (chunks && stop - at == CHUNK_BYTES)
            TRY(data_replace(volume, inode, at / PAGE_BYTES, chunks++));
        else
            TRY(write_in_chunk(volume, inode, at, (const uint8_t *)data + (at - offset),
                               stop - at));
        inode->disk.size = put64(max_u64(stop, inode_size(inode)));
    }
    return 0;
}

/* Zeroes [start, end), which lies within one page. */
static int zero_in_page(struct volume *volume, struct inode *inode, uint64_t start, uint64_t end)
{
    static const uint8_t zeros[PAGE_BYTES];
    struct extent extent;
    int err =
        start < end ? extent_from(&volume->store, inode, start / PAGE_BYTES, &extent) : -ENOENT;
    if (err || extent_start(&extent) > start || extent_end(&extent) <= start)
        return err == -ENOENT ? 0 : err;
    if (extent_end(&extent) <= end)
        return keep_head(volume, inode, &extent, start - extent_start(&extent),
                         extent_units(&extent.disk));
    return write_in_chunk(volume, inode, start, zeros, end - start);
}

int data_punch(struct volume *volume, struct inode *inode, uint64_t start, uint64_t end)
{
    if (start >= inode_size(inode))
        return 0;
    if (inode->disk.layout == LAYOUT_INLINE) {
        memset(inode->disk.body.bytes + start, 0, min_u64(end, inode_size(inode)) - start);
        return 0;
    }
    if (end >= inode_size(inode))
        end = round_up(inode_size(inode), PAGE_BYTES);
    uint64_t first = div_up(start, PAGE_BYTES), last = end / PAGE_BYTES;
    if (first > last)
        return zero_in_page(volume, inode, start, end);
    TRY(data_drop_pages(volume, inode, first, last));
    TRY(zero_in_page(volume, inode, start, first * PAGE_BYTES));
    return zero_in_page(volume, inode, last * PAGE_BYTES, end);
}

int data_resize(struct volume *volume, struct inode *inode, uint64_t size)
{
    TRY(leave_inode(volume, inode, size));
    TRY(data_punch(volume, inode, size, MAX_FILE_BYTES));
    inode->disk.size = put64(size);
    if (size == 0 && inode->disk.layout == LAYOUT_TREE && ptr_is_null(&inode->disk.body.root))
        inode->disk.layout = LAYOUT_INLINE;
    return 0;
}
