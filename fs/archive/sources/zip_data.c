#include "archive/sources/zip_data.h"

#include "compat/libarchive.h"

#define METHOD_DEFLATE64 9U

/* Half of the input's buffer, so that small members are mostly found in it. */
#define STEP_BYTES (INPUT_VIEW_BYTES / 2)

static int fail(struct zip_data *data, const char *cause)
{
    return unpack_fail(data->unpack, -EILSEQ, data->path, cause);
}

static unsigned method_of(const struct zip_member *member)
{
    return member->packed_size == 0 ? ZIP_STORED : get16(member->common.method);
}

static bool is_encrypted(const struct zip_member *member)
{
    return get16(member->common.flags) & ZIP_ENCRYPTED;
}

static bool needs_program(const struct zip_member *member)
{
    const unsigned method = method_of(member);
    return method != ZIP_STORED && method != ZIP_DEFLATE && !libarchive_reads_zip_method(method) &&
           !is_encrypted(member);
}

int zip_data_open(struct zip_data *data, struct unpack *unpack, const struct zip_index *index)
{
    data->unpack = unpack;
    const struct zip_member *member = index->members.items;
    size_t left = index->members.count;
    for (; left > 0 && !needs_program(member); left--)
        member++;
    int err = left ? unzipper_start(&data->unzipper, unpack->input.fd) : 0;
    if (err != -ENOENT)
        return unpack_check(unpack, err, NULL);
    const struct zip_bytes name = zip_index_name(index, member);
    return JOB_STOP(unpack->job, -EOPNOTSUPP,
                    "%s: %.*s: is compressed with method %u%s, which needs a program; install "
                    "7-Zip (7z) or unzip",
                    unpack->name, (int)name.size, name.start, method_of(member),
                    method_of(member) == METHOD_DEFLATE64 ? " (Deflate64)" : "");
}

void zip_data_select(struct zip_data *data, const struct zip_member *member, uint64_t offset,
                     const char *path)
{
    if (data->member && data->unzipper.program)
        data->unread += data->member->size - data->given;
    if (data->has_inflater)
        inflateReset(&data->inflater);
    archive_read_free(data->decoder);
    data->decoder = NULL;
    data->member = member;
    data->path = path;
    data->offset = offset;
    data->end = offset + member->packed_size;
    data->given = data->crc = 0;
    data->has_ended = false;
}

/* Each of the next four gives some bytes as `read` does. */

static ssize_t read_stored(struct zip_data *data, uint8_t *buffer, size_t capacity)
{
    const size_t size = min_u64(min_u64(capacity, STEP_BYTES), data->end - data->offset);
    const void *bytes;
    TRY(input_view(&data->unpack->input, data->offset, size, &bytes));
    memcpy(buffer, bytes, size);
    data->offset += size;
    return (ssize_t)size;
}

static ssize_t read_deflated(struct zip_data *data, uint8_t *buffer, size_t capacity)
{
    z_stream *stream = &data->inflater;
    if (!data->has_inflater && inflateInit2(stream, -MAX_WBITS) != Z_OK)
        return -ENOMEM;
    data->has_inflater = true;
    stream->next_out = buffer;
    stream->avail_out = (uInt)capacity;
    for (int result = Z_OK; result != Z_STREAM_END && stream->next_out == buffer;) {
        const size_t size = min_u64(STEP_BYTES, data->end - data->offset);
        const void *bytes;
        TRY(input_view(&data->unpack->input, data->offset, size, &bytes));
        stream->next_in = bytes;
        stream->avail_in = (uInt)size;
        result = inflate(stream, Z_NO_FLUSH);
        if (result != Z_OK && result != Z_STREAM_END)
            return result == Z_MEM_ERROR ? -ENOMEM : -EILSEQ;
        data->offset += size - stream->avail_in;
    }
    return stream->next_out - buffer;
}

static ssize_t read_from_program(struct zip_data *data, uint8_t *buffer, size_t capacity)
{
    for (;;) {
        const uint64_t wanted = data->unread ? data->unread : data->member->size - data->given;
        ssize_t got = wanted ? unzipper_read(&data->unzipper, data->unpack->job, buffer,
                                             min_u64(capacity, wanted))
                             : 0;
        if (got <= 0 || data->unread == 0)
            return got;
        data->unread -= (uint64_t)got;
    }
}

static la_ssize_t feed_decoder(struct archive *archive, void *context, const void **block)
{
    (void)archive;
    struct zip_data *data = context;
    size_t size = data->framing_size;
    data->framing_size = 0;
    *block = data->framing;
    if (size > 0 || data->offset > data->end)
        return (la_ssize_t)size;
    if (data->offset == data->end) { /* libarchive looks ahead */
        data->offset++;
        memset(data->framing, 0, sizeof data->framing);
        return sizeof data->framing;
    }
    size = min_u64(STEP_BYTES, data->end - data->offset);
    if (input_view(&data->unpack->input, data->offset, size, block) != 0)
        return ARCHIVE_FATAL;
    data->offset += size;
    return (la_ssize_t)size;
}

/* libarchive gets a zip of this one member, as a stream. */
static int open_decoder(struct zip_data *data)
{
    const struct zip_member *member = data->member;
    struct {
        struct zip_local local;
        char name;
        le16 tag, field_size;
        le64 size, packed_size;
    } header = {{ZIP_LOCAL_MAGIC, member->common},
                'a',
                put16(ZIP_FIELD_64),
                put16(2 * sizeof(le64)),
                put64(member->size),
                put64(member->packed_size)};
    struct zip_common *common = &header.local.common;
    common->flags = put16((uint16_t)(get16(common->flags) & ~ZIP_SIZES_FOLLOW));
    common->size = common->packed_size = put32(UINT32_MAX);
    common->name_length = put16(sizeof header.name);
    common->fields_length = put16(sizeof header - sizeof header.local - sizeof header.name);
    memcpy(data->framing, &header, data->framing_size = sizeof header);

    struct archive_entry *entry;
    if (!(data->decoder = archive_read_new()))
        return -ENOMEM;
    archive_read_support_format_zip_streamable(data->decoder);
    return archive_read_open(data->decoder, data, NULL, feed_decoder, NULL) == ARCHIVE_OK &&
                   archive_read_next_header(data->decoder, &entry) == ARCHIVE_OK
               ? 0
               : -EILSEQ;
}

static ssize_t read_from_decoder(struct zip_data *data, uint8_t *buffer, size_t capacity)
{
    /* libarchive's LZMA decoder fails on an empty member. */
    if (data->member->size == 0 && get32(data->member->common.crc) == 0)
        return 0;
    if (!data->decoder)
        TRY(open_decoder(data));
    la_ssize_t got = archive_read_data(data->decoder, buffer, capacity);
    const char *cause = got < 0 ? archive_error_string(data->decoder) : NULL;
    return cause ? fail(data, cause) : got < 0 ? -EILSEQ : got;
}

static ssize_t read_some(struct zip_data *data, uint8_t *buffer, size_t capacity)
{
    const unsigned method = method_of(data->member);
    return (data->unzipper.program  ? read_from_program
            : method == ZIP_STORED  ? read_stored
            : method == ZIP_DEFLATE ? read_deflated
                                    : read_from_decoder)(data, buffer, capacity);
}

static int verify(struct zip_data *data)
{
    const struct zip_member *member = data->member;
    const bool may_wrap = !member->is_64 && method_of(member) == ZIP_DEFLATE;
    if (!data->has_ended)
        return data->given <= member->size || may_wrap
                   ? 0
                   : fail(data, "its data does not fit its size");
    if ((may_wrap ? (uint32_t)data->given : data->given) == member->size &&
        data->crc == get32(member->common.crc))
        return 0;
    struct error cause;
    error_format(&cause, "its data is damaged (wrong size or checksum)%s%s",
                 data->unzipper.program ? ", or cannot be decoded by " : "",
                 data->unzipper.program ? data->unzipper.program : "");
    return fail(data, cause.text);
}

int zip_data_read(struct zip_data *data, uint8_t *buffer, size_t capacity, size_t *size)
{
    if (is_encrypted(data->member))
        return unpack_fail(data->unpack, -ENOKEY, data->path, UNPACK_ENCRYPTED);
    for (*size = 0; *size < capacity && !data->has_ended;) {
        ssize_t got = read_some(data, buffer + *size, capacity - *size);
        if (got < 0)
            return unpack_check(data->unpack, (int)got, data->path);
        data->crc = (uint32_t)crc32(data->crc, buffer + *size, (uInt)got);
        data->given += (uint64_t)got;
        data->has_ended = got == 0;
        *size += (size_t)got;
    }
    return verify(data);
}

void zip_data_close(struct zip_data *data)
{
    unzipper_stop(&data->unzipper);
    if (data->has_inflater)
        inflateEnd(&data->inflater);
    archive_read_free(data->decoder);
}
