#include "archive/sources/sevenzip.h"

#include "format/endian.h"

#include <archive_entry.h>

#define MAGIC "7z\xbc\xaf\x27\x1c"

/* Enough for ten million members. */
#define MAX_HEADER_BYTES (2 * GIB)

/* An attribute: the upper half holds a mode. */
#define HAS_UNIX_MODE 0x8000U

enum property {
    END = 0x00,
    HEADER = 0x01,
    ARCHIVE_PROPERTIES = 0x02,
    STREAMS = 0x04,
    FILES = 0x05,
    PACKED_STREAMS = 0x06,
    FOLDERS = 0x07,
    SUBSTREAMS = 0x08,
    SIZES = 0x09,
    CHECKSUMS = 0x0a,
    FOLDER = 0x0b,
    UNPACKED_SIZES = 0x0c,
    SUBSTREAM_COUNTS = 0x0d,
    NAMES = 0x11,
    ATTRIBUTES = 0x15,
    ENCODED_HEADER = 0x17,
};

/* In the first byte of a coder. */
#define CODER_ID_SIZE 0x0fU
#define CODER_IS_COMPLEX 0x10U
#define CODER_HAS_PROPERTIES 0x20U

struct start {
    char magic[6];
    uint8_t version[2];
    le32 crc; /* of the next */
    struct {
        le64 offset, size; /* the offset counts from the end of this struct */
        le32 crc;
    } header;
};

/* Bytes being parsed. Past their end it reads zeros, and has failed. */
struct cursor {
    const uint8_t *at, *end;
    bool failed;
};

static struct cursor take(struct cursor *cursor, uint64_t size)
{
    cursor->failed |= size > (uint64_t)(cursor->end - cursor->at);
    const uint8_t *start = cursor->at;
    cursor->at = cursor->failed ? cursor->end : start + size;
    return (struct cursor){start, cursor->at, cursor->failed};
}

static uint8_t take_byte(struct cursor *cursor)
{
    const struct cursor byte = take(cursor, 1);
    return byte.failed ? 0 : *byte.at;
}

static bool take_if(struct cursor *cursor, enum property property)
{
    return cursor->at < cursor->end && *cursor->at == property && !take(cursor, 1).failed;
}

static void expect(struct cursor *cursor, enum property property)
{
    cursor->failed |= !take_if(cursor, property);
}

/* The leading ones of the first byte count the bytes that follow; the rest of it is the top. */
static uint64_t take_number(struct cursor *cursor)
{
    const unsigned first = take_byte(cursor);
    uint64_t number = 0;
    for (unsigned i = 0; i < 8; i++) {
        if (!(first & 0x80U >> i))
            return number | (uint64_t)(first & 0x7fU >> i) << 8 * i;
        number |= (uint64_t)take_byte(cursor) << 8 * i;
    }
    return number;
}

static void skip_numbers(struct cursor *cursor, uint64_t count)
{
    for (; count > 0 && !cursor->failed; count--)
        take_number(cursor);
}

/* Which of some items have a value: NULL for all, or else a bit for each. */
static const uint8_t *take_presence(struct cursor *cursor, uint64_t count)
{
    return take_byte(cursor) ? NULL : take(cursor, count / 8 + (count % 8 > 0)).at;
}

static bool is_present(const uint8_t *presence, uint64_t item)
{
    return !presence || (presence[item / 8] & 0x80U >> item % 8);
}

static const uint8_t *skip_checksums(struct cursor *cursor, uint64_t count)
{
    const uint8_t *presence = take_presence(cursor, count);
    for (uint64_t i = 0; i < count && !cursor->failed; i++)
        take(cursor, is_present(presence, i) ? sizeof(le32) : 0);
    return presence;
}

/* Returns the number of the folder's outputs. */
static uint64_t skip_folder(struct cursor *cursor)
{
    uint64_t inputs = 0, outputs = 0;
    for (uint64_t coders = take_number(cursor); coders > 0 && !cursor->failed; coders--) {
        const unsigned coder = take_byte(cursor);
        take(cursor, coder & CODER_ID_SIZE);
        inputs += coder & CODER_IS_COMPLEX ? take_number(cursor) : 1;
        outputs += coder & CODER_IS_COMPLEX ? take_number(cursor) : 1;
        if (coder & CODER_HAS_PROPERTIES)
            take(cursor, take_number(cursor));
    }
    const uint64_t bindings = outputs - 1, packed = inputs - bindings;
    skip_numbers(cursor, 2 * bindings);
    skip_numbers(cursor, packed > 1 ? packed : 0);
    return outputs;
}

static void skip_substreams(struct cursor *cursor, uint64_t folders, bool have_checksums,
                            const uint8_t *presence)
{
    const bool have_counts = take_if(cursor, SUBSTREAM_COUNTS);
    uint64_t sizes = 0, checksums = 0;
    for (uint64_t i = 0; i < folders && !cursor->failed; i++) {
        const uint64_t count = have_counts ? take_number(cursor) : 1;
        sizes += count - (count > 0);
        checksums += count == 1 && have_checksums && is_present(presence, i) ? 0 : count;
    }
    if (take_if(cursor, SIZES))
        skip_numbers(cursor, sizes);
    if (take_if(cursor, CHECKSUMS))
        skip_checksums(cursor, checksums);
    expect(cursor, END);
}

/* Nothing says how long this part is, so all of it has to be parsed. */
static void skip_streams(struct cursor *cursor)
{
    if (take_if(cursor, PACKED_STREAMS)) {
        take_number(cursor);
        const uint64_t count = take_number(cursor);
        if (take_if(cursor, SIZES))
            skip_numbers(cursor, count);
        if (take_if(cursor, CHECKSUMS))
            skip_checksums(cursor, count);
        expect(cursor, END);
    }
    uint64_t folders = 0, outputs = 0;
    bool have_checksums = false;
    const uint8_t *presence = NULL;
    if (take_if(cursor, FOLDERS)) {
        expect(cursor, FOLDER);
        folders = take_number(cursor);
        expect(cursor, END); /* they are here, and not in a stream */
        for (uint64_t i = 0; i < folders && !cursor->failed; i++)
            outputs += skip_folder(cursor);
        expect(cursor, UNPACKED_SIZES);
        skip_numbers(cursor, outputs);
        if ((have_checksums = take_if(cursor, CHECKSUMS)))
            presence = skip_checksums(cursor, folders);
        expect(cursor, END);
    }
    if (take_if(cursor, SUBSTREAMS))
        skip_substreams(cursor, folders, have_checksums, presence);
    expect(cursor, END);
}

static int list_files(struct cursor *cursor, struct listing *listing)
{
    const uint64_t count = take_number(cursor);
    struct cursor names = {.failed = true}, attributes = {.failed = true};
    for (uint8_t property; (property = take_byte(cursor)) != END;) {
        const struct cursor body = take(cursor, take_number(cursor));
        if (property == NAMES)
            names = body;
        else if (property == ATTRIBUTES)
            attributes = body;
    }
    if (cursor->failed || (count > 0 && names.failed))
        return cursor->failed ? -EILSEQ : -ENODATA;
    const uint8_t *presence = attributes.failed ? NULL : take_presence(&attributes, count);
    expect(&names, END); /* as for the folders */
    expect(&attributes, END);
    for (uint64_t i = 0; i < count; i++) {
        const struct cursor attribute =
            take(&attributes, !attributes.failed && is_present(presence, i) ? sizeof(le32) : 0);
        const bool is_unix = !attribute.failed && attribute.at < attribute.end &&
                             (get32(*(const le32 *)attribute.at) & HAS_UNIX_MODE);
        const uint8_t *name = names.at;
        size_t length = 0;
        for (struct cursor unit; !(unit = take(&names, 2)).failed && (unit.at[0] || unit.at[1]);)
            length++;
        if (names.failed)
            return -EILSEQ;
        const size_t start = listing->names.count;
        TRY(charset_append_utf16(&listing->names, name, length,
                                 is_unix ? CHARSET_UTF16_LITTLE_ESCAPED : CHARSET_UTF16_LITTLE));
        TRY(listing_add(listing, start, !is_unix));
    }
    return 0;
}

static int parse_header(struct cursor cursor, struct listing *listing)
{
    expect(&cursor, HEADER);
    if (take_if(&cursor, ARCHIVE_PROPERTIES))
        while (take_byte(&cursor) != END)
            take(&cursor, take_number(&cursor));
    if (take_if(&cursor, STREAMS))
        skip_streams(&cursor);
    if (take_if(&cursor, FILES))
        return list_files(&cursor, listing);
    expect(&cursor, END);
    return cursor.failed ? -EILSEQ : 0;
}

static struct cursor cursor_over(const charset_text *bytes)
{
    const uint8_t *start = (const uint8_t *)bytes->items;
    return (struct cursor){start, start + bytes->count, false};
}

static int append_input(charset_text *bytes, struct input *input, uint64_t offset, uint64_t size)
{
    if (size > MAX_HEADER_BYTES)
        return -EFBIG;
    for (size_t step; size > 0; size -= step, offset += step) {
        const void *view;
        TRY(input_view(input, offset, step = min_u64(size, INPUT_VIEW_BYTES), &view));
        TRY(charset_append(bytes, view, step));
    }
    return 0;
}

static uint32_t crc_of(const void *bytes, size_t size)
{
    return (uint32_t)crc32(0, bytes, (uInt)size);
}

/* An encoded header describes a stream that holds the real one. This makes an archive whose one
 * file is that stream. */
static int wrap_header(struct input *input, uint64_t base, struct cursor encoded,
                       charset_text *wrapped)
{
    static const uint8_t before[] = {HEADER, STREAMS, PACKED_STREAMS, 0};
    static const uint8_t after[] = {SUBSTREAMS, END, END, FILES, 1, NAMES, 5,
                                    0,          'h', 0,   0,     0, END,   END};
    expect(&encoded, PACKED_STREAMS);
    const uint64_t offset = take_number(&encoded);
    struct cursor sizes = encoded;
    sizes.failed |= take_number(&sizes) != 1;
    expect(&sizes, SIZES);
    const uint64_t size = take_number(&sizes);
    if (sizes.failed)
        return -EILSEQ;
    struct start start = {MAGIC, {0, 4}, .header.offset = put64(size)};
    TRY(charset_append(wrapped, &start, sizeof start));
    TRY(append_input(wrapped, input, base + offset, size));
    const size_t header = wrapped->count;
    TRY(charset_append(wrapped, before, sizeof before));
    TRY(charset_append(wrapped, encoded.at, (size_t)(encoded.end - encoded.at) - 1));
    TRY(charset_append(wrapped, after, sizeof after));
    start.header.size = put64(wrapped->count - header);
    start.header.crc = put32(crc_of(wrapped->items + header, wrapped->count - header));
    start.crc = put32(crc_of(&start.header, sizeof start.header));
    memcpy(wrapped->items, &start, sizeof start);
    return 0;
}

static int read_only_file(struct archive *archive, const charset_text *wrapped,
                          charset_text *header)
{
    struct archive_entry *entry;
    archive_read_support_format_7zip(archive);
    if (archive_read_open_memory(archive, wrapped->items, wrapped->count) != ARCHIVE_OK ||
        archive_read_next_header(archive, &entry) != ARCHIVE_OK)
        return -EILSEQ;
    if (archive_entry_is_encrypted(entry))
        return -ENOKEY;
    header->count = 0;
    for (;;) {
        const void *block;
        size_t size;
        la_int64_t offset;
        int result = archive_read_data_block(archive, &block, &size, &offset);
        if (result != ARCHIVE_OK)
            return result == ARCHIVE_EOF ? 0 : -EILSEQ;
        TRY(header->count + size > MAX_HEADER_BYTES ? -EFBIG : charset_append(header, block, size));
    }
}

static int decode_header(struct input *input, uint64_t base, charset_text *header)
{
    struct cursor cursor = cursor_over(header);
    if (!take_if(&cursor, ENCODED_HEADER))
        return 0;
    charset_text wrapped = {0};
    struct archive *archive = archive_read_new();
    int err = archive ? wrap_header(input, base, cursor, &wrapped) : -ENOMEM;
    if (!err)
        err = read_only_file(archive, &wrapped, header);
    archive_read_free(archive);
    ARRAY_FREE(&wrapped);
    return err;
}

/* The program before a self-extracting archive holds the magic too. */
static int find_start(struct input *input, struct start *start, uint64_t *base)
{
    for (size_t at = 0; input_find(input, MAGIC, sizeof start->magic, &at); at++) {
        const void *bytes;
        TRY(input_view(input, at, sizeof *start, &bytes));
        memcpy(start, bytes, sizeof *start);
        *base = at + sizeof *start;
        if (get32(start->crc) == crc_of(&start->header, sizeof start->header))
            return 0;
    }
    return input_has(input, 0, MAGIC) ? -EILSEQ : UNPACK_OTHER_KIND;
}

int sevenzip_list(struct unpack *unpack, struct listing *listing)
{
    struct start start;
    uint64_t base;
    TRY(find_start(&unpack->input, &start, &base));
    TRY(input_make_seekable(&unpack->input));
    const uint64_t offset = base + get64(start.header.offset), size = get64(start.header.size);
    listing->start = base - sizeof start;
    listing->end = offset + size;
    if (size == 0)
        return 0;
    charset_text header = {0};
    int err = append_input(&header, &unpack->input, offset, size);
    if (!err)
        err = decode_header(&unpack->input, base, &header);
    if (!err)
        err = parse_header(cursor_over(&header), listing);
    ARRAY_FREE(&header);
    const char *cause = err == -EFBIG     ? "its header is over 2 GiB; unpack it with '7z x' first"
                        : err == -ENODATA ? "its files have no names; unpack it with '7z x' first"
                        : err == -ENOKEY  ? UNPACK_ENCRYPTED
                        : err == -EILSEQ && listing->end > unpack->input.size
                            ? "is truncated, or one volume of a set; join those with 'cat' first"
                            : NULL;
    return cause ? unpack_fail(unpack, err, NULL, cause) : err;
}
