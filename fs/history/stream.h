/* Parcels as bytes on a pipe: a header, then each parcel with its checksum. See docs/stream.md. */
#pragma once

#include "base/error.h"
#include "base/observer.h"
#include "history/parcel.h"

#define STREAM_MAGIC "btrsend\n"
#define STREAM_VERSION 1U

struct stream_header {
    char magic[8];
    le32 version;
    le32 features; /* none is defined */
};

struct stream_envelope {
    le64 sum; /* of the rest of it, of what it holds, and of the sum before */
    le32 packed_bytes, record_bytes, data_bytes;
};

/* Where the bytes go, or come from. Returns their count, 0 at the end, or a negative errno. */
struct stream_channel {
    int64_t (*transfer)(void *context, void *bytes, size_t size);
    void *context;
};

/* The descriptor must outlive these. */
struct stream_channel stream_reading(int *fd);
struct stream_channel stream_writing(int *fd);

struct stream {
    /* Set these, and zero the rest. */
    struct stream_channel channel;
    struct observer observer; /* asked whether to go on after each parcel or signal */
    struct observer_progress *progress;
    struct error *error;

    bool failed;       /* `error` has the cause, which lies with the stream */
    uint64_t position; /* bytes so far */
    le64 sum;
    uint8_t *packed;
    struct ZSTD_CCtx_s *compressor;
};

int stream_write_header(struct stream *stream);
int stream_write(struct stream *stream, struct parcel *parcel);

/* These return -EPROTO for what is no stream, is cut short or is damaged, and -EPROTONOSUPPORT for
 * a later version. The first returns -ENOENT if the input has ended. */
int stream_read_header(struct stream *stream);
int stream_read(struct stream *stream, struct parcel *parcel);

void stream_free(struct stream *stream);
