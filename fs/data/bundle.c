#include "data/bundle.h"

#include "data/data.h"
#include "data/file.h"
#include "data/share.h"

/* Neighbours are alike, so a frame is not filled from far ahead. */
#define MAX_PASSED_OVER 2U

static size_t size_of(const struct bundle_piece *piece)
{
    return get32(piece->encoded.extent.length);
}

/* ---- Filling ---- */

uint8_t *bundle_room(struct bundle *bundle)
{
    const bool full =
        bundle->used + CHUNK_BYTES > BUNDLE_BYTES || bundle->count + CHUNK_PAGES > BUNDLE_PIECES;
    return full ? NULL : bundle->data + bundle->used;
}

struct bundle_piece *bundle_add(struct bundle *bundle, struct duplicates *duplicates,
                                const uint8_t *bytes, size_t size, uint64_t offset)
{
    struct bundle_piece *piece = &bundle->pieces[bundle->count++];
    *piece = (struct bundle_piece){.offset = offset};
    encoder_plain(bytes, size, &piece->encoded);
    bundle->used = round_up((size_t)(bytes - bundle->data) + size, UNIT_BYTES);
    if (duplicates && offset + size > INODE_BODY_BYTES)
        piece->seen_before = duplicates_look_up(duplicates, encoder_hint(&piece->encoded.extent),
                                                size, &piece->slot);
    return piece;
}

/* ---- Compressing ---- */

struct member {
    struct bundle_piece *piece;
};

struct framing {
    struct encoder *encoder;
    unsigned zstd_level;
    uint8_t *out; /* takes no more than the pieces would, so it stays within `compressed` */
    size_t count;
    struct member waiting[BUNDLE_PIECES];
};

static int encode_alone(struct framing *framing, struct bundle_piece *piece)
{
    TRY(encoder_improve(framing->encoder, framing->zstd_level, framing->out, &piece->encoded));
    if (piece->encoded.stored == framing->out)
        framing->out += get32(piece->encoded.extent.stored);
    return 0;
}

/* If they do not compress, they stay as they are, and reading one costs least. */
NOINLINE static int encode_together(struct framing *framing, const struct member *members,
                                    size_t count)
{
    uint8_t plain[CHUNK_BYTES];
    size_t size = 0;
    uint64_t units = 0;
    struct bundle_piece *first = members[0].piece;
    assert(count > 1);
    plain[0] = 0; /* for gcc 11, which does not see that the loop runs */
    for (size_t i = 0; i < count; i++) {
        memcpy(plain + size, members[i].piece->encoded.plain, size_of(members[i].piece));
        size += size_of(members[i].piece);
        units += extent_units(&members[i].piece->encoded.extent);
    }
    struct disk_extent frame = {0};
    int err = encoder_compress(framing->encoder, framing->zstd_level, plain, size, units,
                               framing->out, &frame);
    if (err)
        return err == ENCODER_NO_GAIN ? 0 : err;
    for (size_t i = 0, at = 0; i < count; at += size_of(members[i++].piece)) {
        struct bundle_piece *piece = members[i].piece;
        extent_slice(&frame, at, size_of(piece), encoder_hint(&piece->encoded.extent));
        piece->encoded.extent = frame;
        piece->encoded.stored = framing->out;
        piece->first = first;
    }
    framing->out += get32(frame.stored);
    return 0;
}

/* Each frame takes the next pieces in order, and of those after one that does not fit, a few. */
static int encode_waiting(struct framing *framing)
{
    struct member *waiting = framing->waiting;

    for (size_t start = 0, end; start < framing->count; start = end) {
        size_t size = 0;
        end = start;
        for (size_t at = start; at < framing->count && at - end <= MAX_PASSED_OVER; at++) {
            const struct member member = waiting[at];
            if (size + size_of(member.piece) > CHUNK_BYTES)
                continue;
            size += size_of(member.piece);
            memmove(&waiting[end + 1], &waiting[end], (at - end) * sizeof *waiting);
            waiting[end++] = member;
        }
        TRY(end - start > 1 ? encode_together(framing, waiting + start, end - start)
                            : encode_alone(framing, waiting[start].piece));
    }
    return 0;
}

int bundle_encode(struct bundle *bundle, struct encoder *encoder, unsigned zstd_level)
{
    struct framing framing = {
        .encoder = encoder, .zstd_level = zstd_level, .out = bundle->compressed};
    for (size_t i = 0; zstd_level && i < bundle->count; i++) {
        struct bundle_piece *piece = &bundle->pieces[i];
        if (piece->seen_before)
            continue;
        if (piece->slot && size_of(piece) < CHUNK_BYTES)
            framing.waiting[framing.count++].piece = piece;
        else
            TRY(encode_alone(&framing, piece));
    }
    return encode_waiting(&framing);
}

/* ---- Storing ---- */

/* Returns -ENOENT unless an extent starts there. */
static int load_place(struct volume *volume, struct duplicate_place place, struct extent *extent)
{
    struct inode inode;
    if (place.snapshot > get32(volume->store.roots.last_snapshot))
        place.snapshot = 0;
    int err = place.inode ? inode_read(volume, inode_id_in(place.snapshot, place.inode), &inode)
                          : -ENOENT;
    if (!err)
        err = S_ISDIR(inode_mode(&inode)) ? -ENOENT
                                          : extent_from(&volume->store, &inode, place.page, extent);
    if (err == -ESTALE || error_is_damage(err))
        return -ENOENT;
    return err || extent->page == place.page ? err : -ENOENT;
}

NOINLINE int bundle_find_equal(struct volume *volume, struct duplicate_place place,
                               const void *data, size_t size, struct extent *extent)
{
    uint8_t bytes[CHUNK_BYTES];
    TRY(load_place(volume, place, extent));
    if (get32(extent->disk.length) != size)
        return -ENOENT;
    int err = decoder_read(volume->decoder, &volume->store, &extent->disk, 0, bytes, size);
    TRY(error_is_damage(err) ? -ENOENT : err);
    return memcmp(bytes, data, size) == 0 ? 0 : -ENOENT;
}

static int find_equal(struct volume *volume, const struct bundle_piece *piece,
                      struct extent *extent)
{
    return bundle_find_equal(volume, piece->slot->place, piece->encoded.plain, size_of(piece),
                             extent);
}

/* The file that was the last to get a slice may have been replaced since. */
static int find_frame(struct volume *volume, const struct bundle_piece *piece,
                      struct extent *extent)
{
    const struct disk_extent *slice = &piece->encoded.extent;
    TRY(load_place(volume, piece->first->frame_at, extent));
    if (extent->disk.codec != CODEC_SLICE ||
        get64(extent->disk.slice.sum) != get64(slice->slice.sum) ||
        get32(extent->disk.stored) != get32(slice->stored))
        return -ENOENT;
    extent_slice(&extent->disk, extent_offset(slice), size_of(piece), get32(slice->slice.hint));
    return 0;
}

/* Returns -ENOENT if the piece has to be written after all. */
static int share(struct volume *volume, const struct bundle_piece *piece, inode_id file)
{
    struct inode inode;
    struct extent extent;
    TRY(inode_read_live(volume, file, &inode));
    TRY(data_check_regular(&inode));
    if (piece->offset < inode_size(&inode))
        return -ENOENT;
    TRY((piece->seen_before ? find_equal : find_frame)(volume, piece, &extent));
    extent.page = piece->offset / PAGE_BYTES;
    TRY(data_resize(volume, &inode, piece->offset + size_of(piece)));
    TRY(share_extent(volume, &inode, &extent));
    return inode_write(volume, &inode);
}

NOINLINE static int write_mistaken(struct volume *volume, const struct bundle_piece *piece,
                                   inode_id file)
{
    uint8_t scratch[CHUNK_BYTES];
    struct encoded encoded;
    TRY(encoder_pool_encode(volume->encoders, volume->zstd_level, piece->encoded.plain,
                            size_of(piece), scratch, &encoded));
    return file_write_encoded(volume, file, piece->offset, &encoded);
}

static bool may_share(const struct bundle_piece *piece)
{
    return piece->seen_before || (piece->first && piece->first->frame_at.inode);
}

static void note_place(struct bundle_piece *piece, inode_id file)
{
    const struct duplicate_place here = duplicates_place(file, piece->offset / PAGE_BYTES);
    if (piece->slot)
        piece->slot->place = here;
    if (piece->first)
        piece->first->frame_at = here;
}

int bundle_store(struct volume *volume, struct bundle_piece *piece, inode_id file)
{
    struct op op = {.volume = volume, .reserve = RESERVE_ALL, .result = -ENOENT};
    while (may_share(piece) && op_attempt(&op))
        op.result = share(volume, piece, file);
    if (op.result != -ENOENT && (op.result || piece->seen_before))
        return op.result;
    if (op.result)
        TRY(piece->seen_before ? write_mistaken(volume, piece, file)
                               : file_write_encoded(volume, file, piece->offset, &piece->encoded));
    note_place(piece, file);
    return 0;
}

NOINLINE static int store_in_hole(struct volume *volume, const struct bundle_piece *piece,
                                  struct inode *inode)
{
    uint8_t scratch[CHUNK_BYTES];
    struct encoded encoded = piece->encoded;
    if (piece->seen_before)
        TRY(encoder_pool_encode(volume->encoders, volume->zstd_level, encoded.plain, size_of(piece),
                                scratch, &encoded));
    return data_store(volume, inode, piece->offset / PAGE_BYTES, &encoded);
}

int bundle_fill_hole(struct volume *volume, struct bundle_piece *piece, struct inode *inode,
                     uint32_t snapshot)
{
    struct extent extent;
    int err = -ENOENT;
    if (may_share(piece)) {
        TRY(inode_write(volume, inode)); /* what it shares may be in this file */
        err = (piece->seen_before ? find_equal : find_frame)(volume, piece, &extent);
    }
    extent.page = piece->offset / PAGE_BYTES;
    TRY(err == -ENOENT ? store_in_hole(volume, piece, inode)
        : err          ? err
                       : share_extent(volume, inode, &extent));
    if (err || !piece->seen_before)
        note_place(piece, inode_id_in(snapshot, inode->number));
    return 0;
}
