/* The records that change a file's data. */
#include "history/apply.h"

#include "data/data.h"
#include "data/share.h"
#include "format/checksum.h"

#include <zstd.h>

static int punch(struct apply *apply, const struct record_hole *hole)
{
    const uint64_t start = get64(hole->start), end = get64(hole->end);
    if (start < apply->floor || start >= end || start >= inode_size(&apply->inode))
        return APPLY_REFUSE(apply, "has a hole that is out of order, or past its end");
    apply->floor = end;
    return data_punch(apply->volume, &apply->inode, start, end);
}

/* Leaves a hole for the piece, in a file that is not inline. */
static int make_way(struct apply *apply, const struct record_piece *piece)
{
    struct inode *inode = &apply->inode;
    const uint64_t offset = get64(piece->offset), length = get32(piece->length);
    const uint64_t size = inode_size(inode);
    if (offset < apply->floor || offset % PAGE_BYTES || length == 0 || offset >= size ||
        length > size - offset || offset % CHUNK_BYTES + length > CHUNK_BYTES)
        return APPLY_REFUSE(apply, "has data that is out of order, misaligned, or past its end");
    apply->floor = offset + length;
    if (inode->disk.layout == LAYOUT_INLINE) {
        inode->disk.layout = LAYOUT_TREE;
        memset(&inode->disk.body, 0, sizeof inode->disk.body);
    }
    return data_drop_pages(apply->volume, inode, offset / PAGE_BYTES,
                           div_up(offset + length, PAGE_BYTES));
}

NOINLINE static int store_plain(struct apply *apply, uint64_t page, const void *data, size_t size)
{
    uint8_t scratch[CHUNK_BYTES];
    struct encoded encoded;
    TRY(encoder_pool_encode(apply->volume->encoders, apply->zstd_level, data, size, scratch,
                            &encoded));
    return data_store(apply->volume, &apply->inode, page, &encoded);
}

NOINLINE static int store_spoilt(struct apply *apply, const struct record_piece *piece)
{
    const uint8_t zeros[CHUNK_BYTES] = {0};
    struct encoded encoded;
    encoder_plain(zeros, get32(piece->length), &encoded);
    for (size_t i = 0; i < div_up(get32(piece->length), PAGE_BYTES); i++)
        encoded.extent.sums[i] = put64(~get64(encoded.extent.sums[i]));
    return data_store(apply->volume, &apply->inode, get64(piece->offset) / PAGE_BYTES, &encoded);
}

/* ---- Frames ---- */

NOINLINE static int measure_frame(struct apply *apply, const void *bytes, size_t stored,
                                  uint32_t *size)
{
    if (!apply->zstd && !(apply->zstd = ZSTD_createDCtx()))
        return -ENOMEM;
    uint8_t plain[CHUNK_BYTES];
    const size_t got = ZSTD_decompressDCtx(apply->zstd, plain, sizeof plain, bytes, stored);
    if (ZSTD_isError(got) || stored < sizeof(le32) ||
        get32(*(const le32 *)bytes) != ZSTD_MAGICNUMBER ||
        ZSTD_findFrameCompressedSize(bytes, stored) != stored)
        return APPLY_REFUSE(apply, "has compressed data that is not one zstd frame of a chunk");
    *size = (uint32_t)got;
    return 0;
}

static int write_frame(struct apply *apply, const struct record *record,
                       struct applied_frame *frame)
{
    struct store *store = &apply->volume->store;
    const uint32_t stored = get32(((const struct record_slice *)record->body)->stored);
    if (stored == 0 || stored > CHUNK_BYTES)
        return APPLY_REFUSE(apply, "has compressed data of a size that none can have");
    *frame = (struct applied_frame){
        .sum = put64(checksum_bytes(record->data, stored)), .stored = stored, .size = CHUNK_BYTES};
    if (!apply->hooks)
        TRY(measure_frame(apply, record->data, stored, &frame->size));
    TRY(txn_take_data(store, div_up(stored, UNIT_BYTES), &frame->addr));
    return txn_write_data(store, frame->addr, 0, record->data, stored);
}

static int add_slice(struct apply *apply, const struct record_slice *slice,
                     const struct applied_frame *frame, bool is_first)
{
    struct store *store = &apply->volume->store;
    const uint32_t skip = get32(slice->skip), length = get32(slice->piece.length);
    if ((uint64_t)skip + length > frame->size)
        return APPLY_REFUSE(apply, "has data that lies past the end of its frame");
    struct extent extent = {get64(slice->piece.offset) / PAGE_BYTES,
                            {.addr = put64(frame->addr),
                             .birth = put64(store->generation),
                             .length = slice->piece.length,
                             .stored = put32(frame->stored),
                             .codec = CODEC_ZSTD,
                             .sums = {frame->sum}}};
    if (!store_is_format1(store))
        extent_slice(&extent.disk, frame->start + skip, length, get32(slice->hint));
    else if (skip > 0 || !is_first)
        return APPLY_REFUSE(apply, "shares data, which format 1 cannot");
    return is_first ? extent_insert(store, &apply->inode, &extent)
                    : share_extent(apply->volume, &apply->inode, &extent);
}

static int store_slice(struct apply *apply, const struct record *record)
{
    const struct record_slice *slice = record->body;
    const uint64_t number = get64(slice->frame), known = apply->frames.count;
    const bool is_new = record->kind == RECORD_FRAME;
    if (is_new ? number != 0 && number != known + 1 : number == 0 || number > known)
        return APPLY_REFUSE(apply, "has data in a frame whose number is wrong");
    struct disk_extent twin;
    const int err =
        apply->hooks ? apply->hooks->find_twin(apply->hooks->context, &apply->inode, record, &twin)
                     : -ENOENT;
    TRY(err == -ENOENT ? 0 : err);
    if (!is_new)
        return add_slice(apply, slice, &apply->frames.items[number - 1], false);

    struct applied_frame frame;
    if (err)
        TRY(write_frame(apply, record, &frame));
    else
        frame = (struct applied_frame){get64(twin.addr), twin.slice.sum, get32(twin.stored),
                                       extent_offset(&twin), get32(twin.length)};
    TRY(add_slice(apply, slice, &frame, err != 0));
    return number ? ARRAY_PUSH(&apply->frames, frame) : 0;
}

/* ---- Clones ---- */

static int find_original(struct apply *apply, const struct record_clone *clone,
                         struct inode *original)
{
    const uint32_t tree = get32(clone->tree), number = get32(clone->inode);
    const uint32_t snapshot = apply->hooks ? tree : tree == RECORD_BASE_TREE ? apply->base : 0;
    const bool is_self = tree == 0 && number == apply->inode.number;
    int err = tree ? (snapshot ? 0 : -ESTALE) : (number <= apply->inode.number ? 0 : -ESTALE);
    *original = apply->inode;
    if (!err && !is_self)
        err = inode_read(apply->volume, inode_id_in(snapshot, number), original);
    TRY(err == -ESTALE ? 0 : err);
    const uint64_t end = is_self ? get64(clone->piece.offset) : inode_size(original);
    const uint64_t offset = get64(clone->offset);
    const bool good = !err && (S_ISREG(inode_mode(original)) || S_ISLNK(inode_mode(original))) &&
                      offset % PAGE_BYTES == 0 && offset <= end &&
                      get32(clone->piece.length) <= end - offset &&
                      !store_is_format1(&apply->volume->store);
    return good ? 0 : APPLY_REFUSE(apply, "shares data that is not there");
}

/* Ends an extent within its last page. */
static int shorten(struct volume *volume, struct disk_extent *extent, size_t length)
{
    if (extent_is_frame(extent)) {
        extent_slice(extent, extent_offset(extent), length, 0);
        return 0;
    }
    uint8_t page[PAGE_BYTES];
    TRY(decoder_read(volume->decoder, &volume->store, extent, round_down(length, PAGE_BYTES), page,
                     length % PAGE_BYTES));
    extent->sums[length / PAGE_BYTES] = put64(checksum_bytes(page, length % PAGE_BYTES));
    extent->length = extent->stored = put32((uint32_t)length);
    return 0;
}

static int clone_piece(struct apply *apply, const struct record_clone *clone)
{
    struct inode found, *original = &found;
    TRY(find_original(apply, clone, &found));
    if (get32(clone->tree) == 0 && found.number == apply->inode.number)
        original = &apply->inode;
    const uint64_t end = get64(clone->offset) + get32(clone->piece.length);
    const uint64_t first = get64(clone->offset) / PAGE_BYTES, end_page = div_up(end, PAGE_BYTES);
    const uint64_t target = get64(clone->piece.offset) / PAGE_BYTES;
    if (original->disk.layout == LAYOUT_INLINE)
        return store_plain(apply, target, original->disk.body.bytes, end);
    for (uint64_t page = first; page < end_page;) {
        struct extent extent;
        int err = extent_from(&apply->volume->store, original, page, &extent);
        if (err || extent.page >= end_page)
            return err == -ENOENT ? 0 : err;
        extent = extent_part(&extent, page, end_page);
        if (extent_end(&extent) > end)
            TRY(shorten(apply->volume, &extent.disk, end - extent_start(&extent)));
        page = extent_end_page(&extent);
        extent.page += target - first;
        TRY(share_extent(apply->volume, &apply->inode, &extent));
    }
    return 0;
}

int apply_data(struct apply *apply, const struct record *record)
{
    if (record->kind == RECORD_HOLE)
        return punch(apply, record->body);
    const struct record_piece *piece = record->body;
    TRY(make_way(apply, piece));
    if (record->kind == RECORD_CLONE)
        return clone_piece(apply, record->body);
    if (record->kind == RECORD_SPOILT)
        return store_spoilt(apply, piece);
    if (record->kind != RECORD_DATA)
        return store_slice(apply, record);
    return apply->hooks ? apply->hooks->store_data(apply->hooks->context, &apply->inode, record)
                        : store_plain(apply, get64(piece->offset) / PAGE_BYTES, record->data,
                                      get32(piece->length));
}
