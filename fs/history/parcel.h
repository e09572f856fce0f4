/* Records travel in parcels. File data lies apart from them, in the same order. */
#pragma once

#include "base/size.h"
#include "history/record.h"

#define PARCEL_RECORD_BYTES (128 * KIB)
#define PARCEL_DATA_BYTES (2 * MIB)

/* No writer puts more pieces of files in one, so that it fits a bundle. A reader must not care. */
#define PARCEL_PIECES 2048U

struct parcel {
    size_t record_bytes, data_bytes;
    uint8_t records[PARCEL_RECORD_BYTES], data[PARCEL_DATA_BYTES];
};

struct parcel_writer {
    struct parcel *parcel;
    size_t data_limit; /* with each piece in whole units */
    /* Takes a full parcel, and may put another in its place. */
    int (*ship)(void *context, struct parcel **parcel);
    void *context;
    size_t last; /* where the last record starts */
    size_t pieces;
};

/* Call it before adding a RECORD_DATA, RECORD_FRAME or RECORD_SLICE with up to this much data. */
int parcel_make_room(struct parcel_writer *writer, size_t data_size);

/* Ships the parcel unless it is empty. */
int parcel_flush(struct parcel_writer *writer);

/* Adds a record whose body is in two parts. Add its data next. */
int parcel_add(struct parcel_writer *writer, enum record_kind kind, const void *head,
               size_t head_size, const void *tail, size_t tail_size);

static inline uint8_t *parcel_add_data(struct parcel_writer *writer, size_t size)
{
    assert(writer->parcel->data_bytes + size <= PARCEL_DATA_BYTES);
    writer->parcel->data_bytes += size;
    return writer->parcel->data + writer->parcel->data_bytes - size;
}

/* The body of the parcel's last record if that is of this kind, or NULL. */
void *parcel_last(struct parcel_writer *writer, enum record_kind kind);

struct record {
    enum record_kind kind;
    const void *body;
    size_t size;
    const uint8_t *data; /* of a RECORD_DATA or RECORD_FRAME */
};

struct parcel_reader {
    const struct parcel *parcel;
    size_t at, data_at;
};

/* Takes any bytes. The body has at least the size of its struct. Returns -ENOENT at the end, and
 * -EPROTO for a record that is unknown or does not fit, or for data that is left over. */
int parcel_next(struct parcel_reader *reader, struct record *record);
