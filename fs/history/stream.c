#include "history/stream.h"

#include "format/checksum.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>
#include <zstd.h>

#define MAX_PACKED_BYTES (PARCEL_RECORD_BYTES + 4 * KIB)
#define RECORD_LEVEL 1
#define PIPE_BYTES (1024 * 1024)

#define FAIL(stream, err, ...)                                                                     \
    ((stream)->failed = true, ERROR_SET((stream)->error, err, __VA_ARGS__))

/* A descriptor that another program has made non-blocking is waited for. */
static int64_t outcome(ssize_t done, int fd, short event)
{
    if (done >= 0 || errno != EAGAIN)
        return done >= 0 ? done : last_error();
    poll(&(struct pollfd){.fd = fd, .events = event}, 1, -1);
    return -EINTR;
}

static int64_t read_some(void *fd, void *bytes, size_t size)
{
    return outcome(read(*(int *)fd, bytes, size), *(int *)fd, POLLIN);
}

static int64_t write_some(void *fd, void *bytes, size_t size)
{
    return outcome(write(*(int *)fd, bytes, size), *(int *)fd, POLLOUT);
}

struct stream_channel stream_reading(int *fd)
{
    fcntl(*fd, F_SETPIPE_SZ, PIPE_BYTES);
    return (struct stream_channel){read_some, fd};
}

struct stream_channel stream_writing(int *fd)
{
    fcntl(*fd, F_SETPIPE_SZ, PIPE_BYTES);
    return (struct stream_channel){write_some, fd};
}

/* Returns -ENODATA if the channel ends first. */
static int transfer(struct stream *stream, void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        const int64_t count =
            stream->channel.transfer(stream->channel.context, (uint8_t *)bytes + done, size - done);
        if (count <= 0 && count != -EINTR)
            return count ? (int)count : -ENODATA;
        done += count > 0 ? (size_t)count : 0;
        stream->position += count > 0 ? (size_t)count : 0;
        TRY(observer_advance(&stream->observer, stream->progress, 0, 0));
    }
    return 0;
}

static int put(struct stream *stream, void *bytes, size_t size)
{
    const int err = transfer(stream, bytes, size);
    return err && err != -ECANCELED
               ? FAIL(stream, err, "cannot write the stream: %s", strerror(-err))
               : err;
}

static int get(struct stream *stream, void *bytes, size_t size)
{
    const int err = transfer(stream, bytes, size);
    if (err == -ENODATA)
        return FAIL(stream, -EPROTO,
                    "the stream is cut short after %" PRIu64 " bytes; send it again",
                    stream->position);
    return err && err != -ECANCELED
               ? FAIL(stream, err, "cannot read the stream: %s", strerror(-err))
               : err;
}

static le64 sum_of(const struct stream *stream, const struct stream_envelope *envelope,
                   const struct parcel *parcel)
{
    struct {
        struct stream_envelope envelope;
        le64 packed, data;
    } parts = {*envelope, put64(checksum_bytes(stream->packed, get32(envelope->packed_bytes))),
               put64(checksum_bytes(parcel->data, get32(envelope->data_bytes)))};
    parts.envelope.sum = stream->sum;
    return put64(checksum_bytes(&parts, sizeof parts));
}

static int start(struct stream *stream, const struct stream_header *header)
{
    stream->sum = put64(checksum_bytes(header, sizeof *header));
    if (!stream->packed)
        stream->packed = malloc(MAX_PACKED_BYTES);
    return stream->packed ? 0 : -ENOMEM;
}

int stream_write_header(struct stream *stream)
{
    struct stream_header header = {.version = put32(STREAM_VERSION)};
    memcpy(header.magic, STREAM_MAGIC, sizeof header.magic);
    TRY(start(stream, &header));
    return put(stream, &header, sizeof header);
}

int stream_write(struct stream *stream, struct parcel *parcel)
{
    if (!stream->compressor && !(stream->compressor = ZSTD_createCCtx()))
        return -ENOMEM;
    const size_t packed = ZSTD_compressCCtx(stream->compressor, stream->packed, MAX_PACKED_BYTES,
                                            parcel->records, parcel->record_bytes, RECORD_LEVEL);
    if (ZSTD_isError(packed))
        return -ENOMEM;
    struct stream_envelope envelope = {.packed_bytes = put32((uint32_t)packed),
                                       .record_bytes = put32((uint32_t)parcel->record_bytes),
                                       .data_bytes = put32((uint32_t)parcel->data_bytes)};
    stream->sum = envelope.sum = sum_of(stream, &envelope, parcel);
    TRY(put(stream, &envelope, sizeof envelope));
    TRY(put(stream, stream->packed, packed));
    return put(stream, parcel->data, parcel->data_bytes);
}

int stream_read_header(struct stream *stream)
{
    struct stream_header header = {0};
    const uint64_t before = stream->position;
    const int err = get(stream, &header, sizeof header);
    const size_t got = stream->position - before;
    if (err == -EPROTO && got == 0) {
        stream->failed = false;
        return -ENOENT;
    }
    if (memcmp(header.magic, STREAM_MAGIC, min_u64(got, sizeof header.magic)) != 0)
        return FAIL(stream, -EPROTO, "%s",
                    before ? "the stream is followed by something that is no stream"
                           : "the input is not a stream from 'btreefsctl send'");
    TRY(err);
    if (get32(header.version) != STREAM_VERSION || get32(header.features) != 0)
        return FAIL(stream, -EPROTONOSUPPORT,
                    "the stream is of version %u with features %#x, which takes a newer btreefs, "
                    "or it is damaged",
                    get32(header.version), get32(header.features));
    return start(stream, &header);
}

static int refuse_damaged(struct stream *stream, uint64_t position)
{
    return FAIL(stream, -EPROTO,
                "the stream is damaged in the part that starts at byte %" PRIu64 "; send it again",
                position);
}

int stream_read(struct stream *stream, struct parcel *parcel)
{
    struct stream_envelope envelope;
    const uint64_t position = stream->position;
    TRY(get(stream, &envelope, sizeof envelope));
    const size_t packed = get32(envelope.packed_bytes);
    parcel->record_bytes = get32(envelope.record_bytes);
    parcel->data_bytes = get32(envelope.data_bytes);
    if (packed > MAX_PACKED_BYTES || parcel->record_bytes == 0 ||
        parcel->record_bytes > PARCEL_RECORD_BYTES || parcel->data_bytes > PARCEL_DATA_BYTES)
        return refuse_damaged(stream, position);
    TRY(get(stream, stream->packed, packed));
    TRY(get(stream, parcel->data, parcel->data_bytes));
    if (get64(envelope.sum) != get64(sum_of(stream, &envelope, parcel)) ||
        ZSTD_decompress(parcel->records, parcel->record_bytes, stream->packed, packed) !=
            parcel->record_bytes)
        return refuse_damaged(stream, position);
    stream->sum = envelope.sum;
    return 0;
}

void stream_free(struct stream *stream)
{
    free(stream->packed);
    ZSTD_freeCCtx(stream->compressor);
}
