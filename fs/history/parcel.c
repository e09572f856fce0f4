#include "history/parcel.h"

int parcel_flush(struct parcel_writer *writer)
{
    if (writer->parcel->record_bytes == 0)
        return 0;
    TRY(writer->ship(writer->context, &writer->parcel));
    writer->parcel->record_bytes = writer->parcel->data_bytes = writer->pieces = 0;
    return 0;
}

static bool has_room_for_record(const struct parcel *parcel, size_t body_size)
{
    return parcel->record_bytes + sizeof(struct record_header) + body_size <= PARCEL_RECORD_BYTES;
}

int parcel_make_room(struct parcel_writer *writer, size_t data_size)
{
    const size_t used = writer->parcel->data_bytes + writer->pieces * UNIT_BYTES;
    if (!has_room_for_record(writer->parcel, sizeof(struct record_slice)) ||
        writer->pieces == PARCEL_PIECES ||
        used + round_up(data_size, UNIT_BYTES) > writer->data_limit)
        TRY(parcel_flush(writer));
    writer->pieces++;
    return 0;
}

static void append(struct parcel *parcel, const void *bytes, size_t size)
{
    if (size > 0)
        memcpy(parcel->records + parcel->record_bytes, bytes, size);
    parcel->record_bytes += size;
}

int parcel_add(struct parcel_writer *writer, enum record_kind kind, const void *head,
               size_t head_size, const void *tail, size_t tail_size)
{
    const struct record_header header = {(uint8_t)kind, put32((uint32_t)(head_size + tail_size))};
    if (!has_room_for_record(writer->parcel, head_size + tail_size))
        TRY(parcel_flush(writer));
    writer->last = writer->parcel->record_bytes;
    append(writer->parcel, &header, sizeof header);
    append(writer->parcel, head, head_size);
    append(writer->parcel, tail, tail_size);
    return 0;
}

void *parcel_last(struct parcel_writer *writer, enum record_kind kind)
{
    struct record_header *last = (struct record_header *)(writer->parcel->records + writer->last);
    return writer->parcel->record_bytes > 0 && last->kind == kind ? last + 1 : NULL;
}

static bool size_fits_kind(const struct record *record)
{
    static const struct {
        uint32_t least, more;
    } sizes[] = {
        [RECORD_BEGIN] = {sizeof(struct record_begin), 2 * MAX_NAME},
        [RECORD_END] = {sizeof(struct record_end), 0},
        [RECORD_FREE] = {sizeof(struct record_free), 0},
        [RECORD_INODE] = {sizeof(struct record_inode), INODE_BODY_BYTES},
        [RECORD_UNSET] = {1, MAX_NAME - 1},
        [RECORD_XATTR] = {sizeof(struct record_xattr), MAX_NAME + MAX_XATTR_VALUE},
        [RECORD_UNLINK] = {1, MAX_NAME - 1},
        [RECORD_LINK] = {sizeof(struct disk_dirent), MAX_NAME},
        [RECORD_HOLE] = {sizeof(struct record_hole), 0},
        [RECORD_DATA] = {sizeof(struct record_piece), 0},
        [RECORD_FRAME] = {sizeof(struct record_slice), 0},
        [RECORD_SLICE] = {sizeof(struct record_slice), 0},
        [RECORD_CLONE] = {sizeof(struct record_clone), 0},
        [RECORD_NAMES] = {sizeof(struct record_names), 0},
        [RECORD_KEYED_LINK] = {sizeof(le64) + sizeof(struct disk_dirent), MAX_NAME},
        [RECORD_SPOILT] = {sizeof(struct record_piece), 0},
    };
    return record->kind < COUNT_OF(sizes) && sizes[record->kind].least > 0 &&
           record->size >= sizes[record->kind].least &&
           record->size - sizes[record->kind].least <= sizes[record->kind].more;
}

static size_t data_size(const struct record *record)
{
    if (record->kind == RECORD_DATA)
        return get32(((const struct record_piece *)record->body)->length);
    return record->kind == RECORD_FRAME ? get32(((const struct record_slice *)record->body)->stored)
                                        : 0;
}

int parcel_next(struct parcel_reader *reader, struct record *record)
{
    const struct parcel *parcel = reader->parcel;
    const size_t left = parcel->record_bytes - reader->at;
    const struct record_header *header = (const void *)(parcel->records + reader->at);
    if (left == 0 && reader->data_at == parcel->data_bytes)
        return -ENOENT;
    if (left < sizeof *header || get32(header->size) > left - sizeof *header)
        return -EPROTO;
    *record = (struct record){(enum record_kind)header->kind, header + 1, get32(header->size),
                              parcel->data + reader->data_at};
    if (!size_fits_kind(record) || data_size(record) > parcel->data_bytes - reader->data_at)
        return -EPROTO;
    reader->at += sizeof *header + record->size;
    reader->data_at += data_size(record);
    return 0;
}
