#include "archive/sources/zip_index.h"

#include <stdlib.h>

#define CENTRAL_MAGIC "PK\1\2"
#define END_64_MAGIC "PK\6\6"
#define LOCATOR_MAGIC "PK\6\7"

/* The end record is followed by a comment of up to 64 KiB, and sometimes by padding. */
#define TAIL_BYTES (192 * KIB)

/* Where sizes and offsets without zip64 wrap around. */
#define WRAP (UINT64_C(1) << 32)

struct central {
    char magic[4];
    uint8_t version, system;
    struct zip_common common;
    le16 comment_length, disk, internal_attributes;
    le32 attributes, offset;
};

struct end {
    char magic[4];
    le16 disk, directory_disk, count_here, count;
    le32 directory_size, directory_offset;
    le16 comment_length;
};

/* Just before the end record of a zip64. Some writers count 0 disks in it. */
struct locator {
    char magic[4];
    le32 disk;
    le64 offset;
    le32 disks;
};

struct end_64 {
    char magic[4];
    le64 size;
    le16 version, version_needed;
    le32 disk, directory_disk;
    le64 count_here, count, directory_size, directory_offset;
};

/* What the end records say. */
struct directory {
    uint64_t count, size, stated_offset;
    uint64_t offset; /* in the input */
    bool is_64, is_split;
};

bool zip_index_take(struct zip_bytes *bytes, size_t size, uint64_t *number)
{
    if (size > bytes->size || size > sizeof *number)
        return false;
    le64 wide = {{0}};
    memcpy(&wide, bytes->start, size);
    *number = get64(wide);
    *bytes = (struct zip_bytes){bytes->start + size, bytes->size - size};
    return true;
}

struct zip_bytes zip_index_field(struct zip_bytes fields, unsigned tag)
{
    uint64_t found, size;
    while (zip_index_take(&fields, 2, &found) && zip_index_take(&fields, 2, &size) &&
           size <= fields.size) {
        if (found == tag)
            return (struct zip_bytes){fields.start, size};
        fields = (struct zip_bytes){fields.start + size, fields.size - size};
    }
    return (struct zip_bytes){fields.start, 0};
}

struct zip_bytes zip_index_name(const struct zip_index *index, const struct zip_member *member)
{
    return (struct zip_bytes){index->texts.items + member->text, get16(member->common.name_length)};
}

struct zip_bytes zip_index_fields(const struct zip_index *index, const struct zip_member *member)
{
    const struct zip_bytes name = zip_index_name(index, member);
    return (struct zip_bytes){name.start + name.size, get16(member->common.fields_length)};
}

/* Copies a record, if one with this magic is at the offset. */
static bool load(struct input *input, uint64_t offset, const char *magic, void *record, size_t size)
{
    const void *bytes;
    if (input_view(input, offset, size, &bytes) != 0 || memcmp(bytes, magic, strlen(magic)) != 0)
        return false;
    memcpy(record, bytes, size);
    return true;
}

static bool is_at(struct input *input, uint64_t offset, const char *magic)
{
    char copy[4];
    return load(input, offset, magic, copy, sizeof copy);
}

/* Moves `*at` back from the end record to zip64's, if there is one. */
static bool load_end_64(struct input *input, uint64_t *at, struct directory *directory)
{
    struct locator locator;
    struct end_64 end;
    if (!load(input, *at - sizeof locator, LOCATOR_MAGIC, &locator, sizeof locator))
        return false;
    uint64_t start = *at - sizeof locator - sizeof end;
    if (!load(input, start, END_64_MAGIC, &end, sizeof end) &&
        !load(input, start = get64(locator.offset), END_64_MAGIC, &end, sizeof end))
        return false;
    *directory = (struct directory){.count = get64(end.count),
                                    .size = get64(end.directory_size),
                                    .stated_offset = get64(end.directory_offset),
                                    .is_64 = true,
                                    .is_split = get32(end.disk) != 0};
    *at = start;
    return true;
}

/* Returns false unless an end record at `at` is the zip's own: a comment or a member can hold one
 * too. */
static bool load_end(struct input *input, uint64_t at, struct directory *directory, uint64_t *after)
{
    struct end end;
    if (!load(input, at, ZIP_END_MAGIC, &end, sizeof end))
        return false;
    *after = at + sizeof end + get16(end.comment_length);
    if (!load_end_64(input, &at, directory))
        *directory = (struct directory){.count = get16(end.count),
                                        .size = get32(end.directory_size),
                                        .stated_offset = get32(end.directory_offset),
                                        .is_split = get16(end.disk) != 0};
    if (directory->is_split)
        return *after == input->size && get16(end.directory_disk) <= get16(end.disk) &&
               get16(end.count_here) <= get16(end.count);
    if (directory->size > at)
        return false;
    directory->offset = at - directory->size;
    if (directory->size == 0)
        return at == 0;
    if (!is_at(input, directory->offset, CENTRAL_MAGIC))
        directory->offset = directory->stated_offset; /* something stands between the two */
    /* Offsets are off by the size of what stands before the zip, which cannot be another zip. */
    return directory->offset <= at && is_at(input, directory->offset, CENTRAL_MAGIC) &&
           directory->offset >= directory->stated_offset &&
           ((directory->offset - directory->stated_offset) % WRAP == 0 ||
            !input_has(input, 0, ZIP_LOCAL_MAGIC));
}

static int find_end(struct input *input, struct directory *directory, uint64_t *after)
{
    const uint64_t first = input->size - min_u64(input->size, TAIL_BYTES);
    for (size_t size = input->size - first; size > 0;) {
        const void *tail;
        TRY(input_view(input, first, size, &tail));
        const uint8_t *found = memrchr(tail, ZIP_END_MAGIC[2], size);
        size = found ? (size_t)(found - (const uint8_t *)tail) : 0;
        if (size >= 2 && load_end(input, first + size - 2, directory, after))
            return 0;
    }
    return UNPACK_OTHER_KIND;
}

bool zip_index_ends_input(struct input *input)
{
    struct directory directory;
    uint64_t end;
    return find_end(input, &directory, &end) == 0 && end == input->size;
}

static int add_member(struct input *input, struct zip_index *index, uint64_t *at)
{
    struct central central;
    const void *text;
    if (!load(input, *at, CENTRAL_MAGIC, &central, sizeof central))
        return -EILSEQ;
    const size_t size =
        (size_t)get16(central.common.name_length) + get16(central.common.fields_length);
    TRY(input_view(input, *at + sizeof central, size, &text));
    *at += sizeof central + size + get16(central.comment_length);
    struct zip_member member = {.common = central.common,
                                .system = central.system,
                                .attributes = get32(central.attributes),
                                .offset = get32(central.offset),
                                .packed_size = get32(central.common.packed_size),
                                .size = get32(central.common.size),
                                .text = index->texts.count};
    TRY(ARRAY_RESERVE(&index->texts, size + 1));
    memcpy(index->texts.items + index->texts.count, text, size);
    index->texts.count += size;

    struct zip_bytes wide = zip_index_field(zip_index_fields(index, &member), ZIP_FIELD_64);
    uint64_t *const numbers[] = {&member.size, &member.packed_size, &member.offset};
    member.is_64 = wide.size > 0;
    for (size_t i = 0; member.is_64 && i < COUNT_OF(numbers); i++)
        if (*numbers[i] == UINT32_MAX && !zip_index_take(&wide, sizeof(le64), numbers[i]))
            return -EILSEQ;
    if (member.offset > input->size || member.packed_size > input->size)
        return -EILSEQ;
    return ARRAY_PUSH(&index->members, member);
}

/* Older macOS writes zips of over 4 GiB without zip64. Its members lie in order and without gaps,
 * which gives the bits that the numbers have lost. */
static int unwrap(struct input *input, struct zip_index *index, uint64_t directory_offset)
{
    struct zip_member *const last = &index->members.items[index->members.count - 1];
    for (struct zip_member *member = index->members.items; member <= last; member++) {
        const uint64_t least = member->offset + member->packed_size;
        uint64_t next =
            member == last ? directory_offset : least + (member[1].offset - least) % WRAP;
        while (next < directory_offset && !is_at(input, next, ZIP_LOCAL_MAGIC))
            next += WRAP;
        if (next < least || next > directory_offset)
            return -EILSEQ;
        member->packed_size += round_down(next - least, WRAP);
        if (get16(member->common.method) == ZIP_STORED)
            member->size = member->packed_size;
        if (member < last)
            member[1].offset = next;
    }
    return 0;
}

struct span {
    uint64_t start, end;
};

static int by_start(const void *a, const void *b)
{
    return compare_u64(((const struct span *)a)->start, ((const struct span *)b)->start);
}

/* Members that share their data can make a small zip unpack to terabytes. */
static int check_spans(struct unpack *unpack, struct zip_index *index)
{
    const size_t count = index->members.count;
    struct span *spans = calloc(count, sizeof *spans);
    if (!spans)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        const struct zip_member *member = &index->members.items[i];
        spans[i] = (struct span){member->offset,
                                 member->offset + sizeof(struct zip_local) + member->packed_size};
    }
    qsort(spans, count, sizeof *spans, by_start);
    index->start = spans[0].start;
    bool overlap = false;
    for (size_t i = 1; i < count; i++)
        overlap |= spans[i].start < spans[i - 1].end;
    free(spans);
    return overlap ? unpack_fail(unpack, -EILSEQ, NULL, "damaged zip archive: its members overlap")
                   : 0;
}

int zip_index_read(struct unpack *unpack, struct zip_index *index)
{
    struct input *input = &unpack->input;
    struct directory directory;
    int result = find_end(input, &directory, &index->end);
    /* A set that needed only one volume also starts with that mark. */
    if (result == 0 ? directory.is_split
                    : result == UNPACK_OTHER_KIND && input_has(input, 0, ZIP_SPLIT_MAGIC))
        return unpack_refuse_volume(unpack, "zip -s 0 SET.zip --out WHOLE.zip");
    TRY(result);
    for (uint64_t at = directory.offset; is_at(input, at, CENTRAL_MAGIC);)
        TRY(add_member(input, index, &at));
    /* Without zip64 the count wraps around too, or stays at its limit. */
    const size_t count = index->members.count;
    if (directory.count != count &&
        (directory.is_64 || count <= UINT16_MAX ||
         (directory.count != (uint16_t)count && directory.count != UINT16_MAX)))
        return -EILSEQ;
    if (count == 0)
        return 0;
    const uint64_t shift = directory.offset - directory.stated_offset;
    if (!directory.is_64 && shift >= WRAP && shift % WRAP == 0)
        TRY(unwrap(input, index, directory.offset));
    else
        for (size_t i = 0; i < count; i++)
            index->members.items[i].offset += shift;
    return check_spans(unpack, index);
}

void zip_index_free(struct zip_index *index)
{
    ARRAY_FREE(&index->members);
    ARRAY_FREE(&index->texts);
}
