#include "archive/sources/zip.h"

#include "archive/sources/charset.h"
#include "archive/sources/zip_data.h"
#include "base/quote.h"

#include <time.h>

/* The code page that the format prescribes for names that are not marked as UTF-8. */
#define DEFAULT_ENCODING "CP437"

#define MAX_TRAILER_BYTES (16 * KIB)

enum system {
    SYSTEM_FAT = 0,
    SYSTEM_UNIX = 3,
    SYSTEM_NTFS = 10,
    SYSTEM_NTFS_OF_INFO_ZIP = 11,
    SYSTEM_VFAT = 14,
    SYSTEM_MACOS = 19,
};

#define DOS_READ_ONLY 0x01U
#define DOS_DIRECTORY 0x10U
#define DOS_FIRST_YEAR 1980

/* Extra fields. */
#define FIELD_TIMES 0x5455U
#define FIELD_OLD_TIMES_AND_OWNER 0x5855U
#define FIELD_UTF8_NAME 0x7075U
#define FIELD_OLD_OWNER 0x7855U
#define FIELD_OWNER 0x7875U

struct reader {
    struct contents contents;
    struct unpack *unpack;
    struct zip_index index;
    struct zip_data data;
    iconv_t converter;
    bool has_converter, told_encoding;
    charset_text path, target;
};

bool zip_starts(const struct input *input)
{
    return input_has(input, 0, ZIP_LOCAL_MAGIC) || input_has(input, 0, ZIP_END_MAGIC) ||
           input_has(input, 0, ZIP_SPLIT_MAGIC) || input_has(input, 0, "PK00" ZIP_LOCAL_MAGIC);
}

static bool is_from_windows(const struct zip_member *member)
{
    return member->system == SYSTEM_FAT || member->system == SYSTEM_NTFS ||
           member->system == SYSTEM_NTFS_OF_INFO_ZIP || member->system == SYSTEM_VFAT;
}

/* A zip does not say which code page its names are in. Those that are UTF-8 are taken for that. */
static int decode(struct reader *reader, const struct zip_member *member, struct zip_bytes name,
                  charset_text *text)
{
    struct unpack *unpack = reader->unpack;
    const bool guess = !unpack->options->encoding;
    text->count = 0;
    if (!reader->has_converter || (get16(member->common.flags) & ZIP_UTF8) ||
        (guess && (!is_from_windows(member) || quote_is_utf8((const char *)name.start, name.size))))
        return charset_append(text, name.start, name.size);
    int err = charset_append_converted(text, name.start, name.size, reader->converter);
    if (err == -EILSEQ)
        return unpack_fail(unpack, err, text->items,
                           "the rest of its name is not in the encoding that --encoding gives");
    if (!err && guess && !reader->told_encoding)
        job_note(unpack->job, unpack->name,
                 "reading names such as '%s' as " DEFAULT_ENCODING
                 "; if they look wrong, give --encoding",
                 text->items);
    reader->told_encoding = true;
    return err;
}

static int load_path(struct reader *reader, const struct zip_member *member)
{
    const struct zip_bytes name = zip_index_name(&reader->index, member);
    struct zip_bytes utf8 =
        zip_index_field(zip_index_fields(&reader->index, member), FIELD_UTF8_NAME);
    uint64_t version, crc;
    reader->path.count = 0;
    /* A program that does not know this field leaves it behind when it renames the member. */
    if (zip_index_take(&utf8, 1, &version) && zip_index_take(&utf8, 4, &crc) && utf8.size > 0 &&
        crc == crc32(0, name.start, (uInt)name.size))
        TRY(charset_append(&reader->path, utf8.start, utf8.size));
    else
        TRY(decode(reader, member, name, &reader->path));
    if (is_from_windows(member))
        charset_turn_backslashes(reader->path.items);
    return strlen(reader->path.items) == reader->path.count ? 0 : -EILSEQ;
}

static mode_t mode_of(const struct zip_member *member, bool ends_in_slash)
{
    mode_t mode = member->system == SYSTEM_UNIX || member->system == SYSTEM_MACOS
                      ? member->attributes >> 16
                      : 0;
    if (mode == 0 && (ends_in_slash || (member->attributes & DOS_DIRECTORY)))
        return S_IFDIR | 0755;
    if (mode == 0)
        return S_IFREG | (member->attributes & DOS_READ_ONLY ? 0444 : 0644);
    if (S_ISDIR(mode) || (S_ISLNK(mode) && !ends_in_slash))
        return mode;
    /* What zip reads from its standard input has the type of a pipe. */
    return (mode & ALLPERMS) | (ends_in_slash ? S_IFDIR | 0111 : S_IFREG);
}

static int dos_year(const struct zip_member *member)
{
    return DOS_FIRST_YEAR + (get16(member->common.date) >> 9);
}

static time_t dos_time(const struct zip_member *member)
{
    const int date = get16(member->common.date), time = get16(member->common.time);
    struct tm local = {.tm_year = dos_year(member) - 1900,
                       .tm_mon = (date >> 5 & 15) - 1,
                       .tm_mday = date & 31,
                       .tm_hour = time >> 11,
                       .tm_min = time >> 5 & 63,
                       .tm_sec = (time & 31) * 2,
                       .tm_isdst = -1};
    return mktime(&local);
}

/* Only the other date tells a time before 1970 from one after 2038. */
static void take_time(struct zip_bytes *field, const struct zip_member *member,
                      struct timespec *time)
{
    uint64_t seconds;
    if (zip_index_take(field, 4, &seconds))
        *time = (struct timespec){.tv_sec = dos_year(member) == DOS_FIRST_YEAR ? (int32_t)seconds
                                                                               : (time_t)seconds};
}

static void take_owner(struct zip_bytes field, bool has_sizes, struct entry *entry)
{
    uint64_t ids[2], size = 2;
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        if ((has_sizes && !zip_index_take(&field, 1, &size)) ||
            !zip_index_take(&field, size, &ids[i]))
            return;
    /* libarchive writes 0 where it knows no owner. */
    if (ids[0] != 0 || ids[1] != 0) {
        entry->uid = (int64_t)min_u64(ids[0], INT64_MAX);
        entry->gid = (int64_t)min_u64(ids[1], INT64_MAX);
    }
}

static void apply_fields(struct zip_bytes fields, const struct zip_member *member,
                         struct entry *entry)
{
    struct zip_bytes field = zip_index_field(fields, FIELD_OLD_TIMES_AND_OWNER);
    take_time(&field, member, &entry->times[0]);
    take_time(&field, member, &entry->times[1]);
    take_owner(field, false, entry);
    take_owner(zip_index_field(fields, FIELD_OLD_OWNER), false, entry);

    uint64_t version, present;
    field = zip_index_field(fields, FIELD_OWNER);
    if (zip_index_take(&field, 1, &version) && version == 1)
        take_owner(field, true, entry);
    field = zip_index_field(fields, FIELD_TIMES);
    if (!zip_index_take(&field, 1, &present))
        return;
    if (present & 1)
        take_time(&field, member, &entry->times[1]);
    if (present & 2)
        take_time(&field, member, &entry->times[0]);
}

/* Writers differ between the two headers in separators and in the encoding, but in nothing else. */
static bool names_contradict(struct zip_bytes one, struct zip_bytes other)
{
    bool differ = false;
    for (size_t i = 0; one.size == other.size && i < one.size; i++) {
        const uint8_t a = one.start[i], b = other.start[i];
        if (a >= 0x80 || b >= 0x80)
            return false;
        differ |= (a == '\\' ? '/' : a) != (b == '\\' ? '/' : b);
    }
    return differ;
}

static bool sums_contradict(const struct zip_common *local, const struct zip_common *central)
{
    return !(get16(local->flags) & ZIP_SIZES_FOLLOW) && get32(local->crc) != 0 &&
           get32(local->crc) != get32(central->crc);
}

/* The local header has fuller fields than the directory, and the data follows it. */
static int load_local(struct reader *reader, const struct zip_member *member, struct entry *entry)
{
    struct unpack *unpack = reader->unpack;
    const void *bytes;
    TRY(input_view(&unpack->input, member->offset, sizeof(struct zip_local), &bytes));
    const struct zip_local local = *(const struct zip_local *)bytes;
    if (memcmp(local.magic, ZIP_LOCAL_MAGIC, sizeof local.magic) != 0)
        return -EILSEQ;
    const size_t name_size = get16(local.common.name_length),
                 fields_size = get16(local.common.fields_length);
    TRY(input_view(&unpack->input, member->offset + sizeof local, name_size + fields_size, &bytes));
    const struct zip_bytes name = zip_index_name(&reader->index, member);
    if (names_contradict(name, (struct zip_bytes){bytes, name_size}) ||
        sums_contradict(&local.common, &member->common))
        return unpack_fail(unpack, -EILSEQ, entry->path, "damaged: its two headers disagree");
    if (name.size != name_size || memcmp(name.start, bytes, name_size) != 0)
        job_note(unpack->job, unpack->name, "%s: its other header calls it '%.*s'", entry->path,
                 (int)name_size, (const char *)bytes);

    entry->times[0].tv_nsec = entry->times[1].tv_nsec = UTIME_OMIT;
    apply_fields(zip_index_fields(&reader->index, member), member, entry);
    apply_fields((struct zip_bytes){(const uint8_t *)bytes + name_size, fields_size}, member,
                 entry);
    if (entry->times[1].tv_nsec == UTIME_OMIT)
        entry->times[1] = (struct timespec){.tv_sec = dos_time(member)};
    if (entry->times[0].tv_nsec == UTIME_OMIT)
        entry->times[0] = entry->times[1];
    zip_data_select(&reader->data, member, member->offset + sizeof local + name_size + fields_size,
                    entry->path);
    return 0;
}

static int read_chunk(struct contents *contents, uint8_t *chunk, uint64_t *offset, size_t *size)
{
    struct reader *reader = (struct reader *)contents;
    *offset = reader->data.given;
    return zip_data_read(&reader->data, chunk, CHUNK_BYTES, size);
}

static int load_target(struct reader *reader, const struct zip_member *member, struct entry *entry)
{
    uint8_t bytes[MAX_SYMLINK + 1];
    size_t size;
    TRY(zip_data_read(&reader->data, bytes, sizeof bytes, &size));
    if (size == 0 || size > MAX_SYMLINK || memchr(bytes, 0, size))
        return unpack_fail(reader->unpack, -EINVAL, entry->path,
                           "a symlink without a readable target");
    TRY(decode(reader, member, (struct zip_bytes){bytes, size}, &reader->target));
    entry->target = reader->target.items;
    return 0;
}

static int give(struct reader *reader, const struct zip_member *member)
{
    struct unpack *unpack = reader->unpack;
    TRY(load_path(reader, member));
    char *path = reader->path.items;
    struct entry entry = {.path = path,
                          .mode = mode_of(member, path[0] && !entry_name(path)[0]),
                          .uid = ID_UNKNOWN,
                          .gid = ID_UNKNOWN};
    TRY(unpack_clean_path(unpack, path));
    TRY(load_local(reader, member, &entry));
    if (S_ISLNK(entry.mode))
        TRY(load_target(reader, member, &entry));
    if (S_ISDIR(entry.mode) && member->size > 0)
        job_note(unpack->job, unpack->name, "%s: ignoring the data of a directory", path);
    if (S_ISREG(entry.mode)) {
        entry.contents = &reader->contents;
        entry.size = member->size;
    }
    return unpack_put(unpack, &entry);
}

static int read_members(struct reader *reader)
{
    struct unpack *unpack = reader->unpack;
    struct zip_index *index = &reader->index;
    TRY(input_make_seekable(&unpack->input));
    int result = zip_index_read(unpack, index);
    if (result == UNPACK_OTHER_KIND && zip_starts(&unpack->input))
        return unpack_fail(
            unpack, -EILSEQ, NULL,
            "a zip whose directory is missing: it is truncated, or one part of several");
    TRY(result);
    /* A zip in the midst of other data is a file in some filesystem or unknown archive. */
    if (!zip_starts(&unpack->input) && !input_is_program(&unpack->input) &&
        index->end + MAX_TRAILER_BYTES < unpack->input.size)
        return UNPACK_OTHER_KIND;
    if (!zip_starts(&unpack->input))
        job_note(unpack->job, unpack->name, "ignoring the %ju bytes before the zip in it",
                 (uintmax_t)index->start);
    TRY(zip_data_open(&reader->data, unpack, index));
    for (size_t i = 0; i < index->members.count; i++) {
        int err = give(reader, &index->members.items[i]);
        TRY(unpack_check(unpack, err, reader->path.items));
    }
    return unpack_finish(unpack, index->end);
}

int zip_read(struct unpack *unpack)
{
    struct reader reader = {.contents = {read_chunk}, .unpack = unpack};
    const char *encoding = unpack->options->encoding;
    reader.has_converter =
        charset_open(encoding ? encoding : DEFAULT_ENCODING, &reader.converter) == 0;
    int result = reader.has_converter || !encoding ? read_members(&reader) : -EINVAL;
    if (reader.has_converter)
        iconv_close(reader.converter);
    zip_data_close(&reader.data);
    zip_index_free(&reader.index);
    ARRAY_FREE(&reader.path);
    ARRAY_FREE(&reader.target);
    return result;
}
