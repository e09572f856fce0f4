#include "archive/sources/joliet.h"

#include "archive/sources/charset.h"
#include "archive/sources/links.h"

#include <time.h>

#define FLAG_DIRECTORY 0x02U
#define FLAG_ASSOCIATED 0x04U /* a resource fork, under the name of its file */
#define FLAG_CONTINUES 0x80U  /* the next record has more of the same file */

#define VERSION_SUFFIX ";1"

/* A directory that holds itself goes no deeper than this. */
#define MAX_DEPTH 1000U

struct extent {
    uint64_t start, end;
};

/* A directory being read. */
struct frame {
    struct extent rest;
    size_t path_length;
};

struct reader {
    struct contents contents;
    struct unpack *unpack;
    ARRAY(struct frame) frames;
    struct links links;
    uint64_t
        claimed; /* by files and directories; more than the disc has means a loop, or overlap */
    bool told_forks;

    /* The current entry. */
    charset_text path;
    struct extent data;
};

static int read_chunk(struct contents *contents, uint8_t *chunk, uint64_t *offset, size_t *size)
{
    struct reader *reader = (struct reader *)contents;
    const uint64_t start = min_u64(reader->data.start + *offset, reader->data.end);
    const void *bytes;
    *size = min_u64(CHUNK_BYTES, reader->data.end - start);
    if (*size == 0)
        return 0;
    TRY(input_view(&reader->unpack->input, start, *size, &bytes));
    memcpy(chunk, bytes, *size);
    return 0;
}

static struct extent extent_of(const struct disc_record *record)
{
    const uint64_t start =
        ((uint64_t)get32(record->sector) + record->attribute_sectors) * DISC_SECTOR_BYTES;
    return (struct extent){start, start + get32(record->size)};
}

static struct timespec time_of(const struct disc_record *record)
{
    struct tm fields = {.tm_year = record->time.year,
                        .tm_mon = record->time.month - 1,
                        .tm_mday = record->time.day,
                        .tm_hour = record->time.hour,
                        .tm_min = record->time.minute - 15 * record->time.quarter_hours,
                        .tm_sec = record->time.second};
    return (struct timespec){.tv_sec = timegm(&fields)};
}

/* Files with the same data on the disc are taken for hard links. */
static int find_link(struct reader *reader, struct entry *entry)
{
    const struct stat file = {
        .st_ino = reader->data.start, .st_dev = entry->size, .st_nlink = entry->size ? 2 : 1};
    entry->link = links_find(&reader->links, &file);
    return entry->link ? 0 : links_remember(&reader->links, &file, entry->path);
}

static int give(struct reader *reader, const struct disc_record *record)
{
    const uint64_t size = reader->data.end - reader->data.start;
    const bool is_directory = record->flags & FLAG_DIRECTORY;
    struct entry entry = {.path = reader->path.items,
                          .mode = is_directory ? S_IFDIR | 0755 : S_IFREG | 0644,
                          .uid = ID_UNKNOWN,
                          .gid = ID_UNKNOWN,
                          .times = {time_of(record), time_of(record)},
                          .size = is_directory ? 0 : size};
    TRY(is_directory ? ARRAY_PUSH(&reader->frames, (struct frame){reader->data, reader->path.count})
                     : find_link(reader, &entry));
    reader->claimed += entry.link ? 0 : size;
    if (reader->claimed > reader->unpack->input.size || reader->frames.count > MAX_DEPTH)
        return -EILSEQ;
    entry.contents = is_directory || entry.link ? NULL : &reader->contents;
    return unpack_put(reader->unpack, &entry);
}

/* Gives NULL at the end. No record crosses into the next sector. */
static int next_record(struct reader *reader, struct extent *rest,
                       const struct disc_record **record)
{
    for (*record = NULL; !*record && rest->start < rest->end;) {
        const size_t room = DISC_SECTOR_BYTES - rest->start % DISC_SECTOR_BYTES;
        const void *bytes;
        TRY(input_view(&reader->unpack->input, rest->start, room, &bytes));
        const size_t length = *(const uint8_t *)bytes;
        rest->start += length ? length : room;
        if (length == 0)
            continue;
        *record = bytes;
        if (length > room || length < sizeof **record ||
            length < sizeof **record + (*record)->name_length)
            return -EILSEQ;
    }
    return 0;
}

static int load_path(struct reader *reader, const struct frame *parent,
                     const struct disc_record *record)
{
    charset_text *path = &reader->path;
    path->count = parent->path_length;
    TRY(charset_append(path, "/", path->count > 0));
    const size_t start = path->count;
    TRY(charset_append_utf16(path, (const uint8_t *)(record + 1), record->name_length / 2U,
                             CHARSET_UTF16_BIG));
    const size_t stem = path->count - strlen(VERSION_SUFFIX);
    if (path->count > start + strlen(VERSION_SUFFIX) &&
        strcmp(path->items + stem, VERSION_SUFFIX) == 0)
        path->items[path->count = stem] = 0;
    const char *name = path->items + start;
    if (strcspn(name, "/") != path->count - start || strcmp(name, ".") == 0)
        return -EILSEQ;
    return strcmp(name, "..") == 0 ? unpack_clean_path(reader->unpack, path->items) : 0;
}

/* A file of 4 GiB or more takes several records. */
static int load_data(struct reader *reader, struct extent *rest, const struct disc_record **record)
{
    reader->data = extent_of(*record);
    while ((*record)->unit_size == 0 && ((*record)->flags & FLAG_CONTINUES)) {
        TRY(next_record(reader, rest, record));
        if (!*record)
            return -EILSEQ;
        if (extent_of(*record).start != reader->data.end)
            break;
        reader->data.end = extent_of(*record).end;
    }
    if ((*record)->unit_size == 0 && reader->data.end == extent_of(*record).end)
        return 0;
    return unpack_fail(reader->unpack, -EOPNOTSUPP, reader->path.items,
                       "lies scattered over the disc; unpack that with '7z x' first");
}

static int step(struct reader *reader)
{
    struct frame *frame = &reader->frames.items[reader->frames.count - 1];
    const struct disc_record *record;
    TRY(next_record(reader, &frame->rest, &record));
    if (!record)
        reader->frames.count--;
    if (!record || record->name_length < 2) /* "." and ".." are one byte each */
        return 0;
    TRY(load_path(reader, frame, record));
    TRY(load_data(reader, &frame->rest, &record));
    if (!(record->flags & FLAG_ASSOCIATED))
        return give(reader, record);
    if (!reader->told_forks)
        job_note(reader->unpack->job, reader->unpack->name,
                 "leaving out resource forks, such as that of %s", reader->path.items);
    reader->told_forks = true;
    return 0;
}

int joliet_read(struct unpack *unpack, const struct disc *disc)
{
    struct reader reader = {
        .contents = {read_chunk}, .unpack = unpack, .data = extent_of(&disc->joliet_root)};
    TRY(input_make_seekable(&unpack->input));
    TRY(charset_append(&reader.path, "", 0));
    int err = give(&reader, &disc->joliet_root);
    while (!err && reader.frames.count > 0)
        err = step(&reader);
    err = unpack_check(unpack, err, reader.path.count ? reader.path.items : NULL);
    links_free(&reader.links);
    ARRAY_FREE(&reader.frames);
    ARRAY_FREE(&reader.path);
    return err;
}
