#include "archive/sources/rar.h"

#include "compat/libarchive.h"
#include "format/endian.h"

#define MAGIC "Rar!\x1a\x07"

/* Where a walk through the blocks stands, and what it has found. */
struct walk {
    struct input *input;
    struct listing *listing; /* its `end` is the next block */
    bool has_ended, is_encrypted;
    bool is_volume, is_later_volume, has_next_volume;
};

static int skip(struct walk *walk, uint64_t size)
{
    if (size > walk->input->size - walk->listing->end)
        return -EILSEQ;
    walk->listing->end += size;
    return 0;
}

/* ---- Before version 5 ---- */

enum {
    OLD_MAIN = 0x73,
    OLD_FILE = 0x74,
    OLD_SERVICE = 0x7a,
    OLD_END = 0x7b,
};

#define OLD_HAS_DATA 0x8000U
#define OLD_MAIN_VOLUME 0x0001U
#define OLD_MAIN_ENCRYPTED 0x0080U
#define OLD_MAIN_FIRST_VOLUME 0x0100U
#define OLD_FILE_ENCRYPTED 0x0004U
#define OLD_FILE_LARGE 0x0100U
#define OLD_FILE_UNICODE 0x0200U
#define OLD_END_NEXT_VOLUME 0x0001U

#define MAX_NAME_UNITS 4096U

struct old_block {
    le16 crc;
    uint8_t type;
    le16 flags, size;
};

struct old_file {
    struct old_block block;
    le32 data_size; /* this is in every block with data */
    le32 size;
    uint8_t system;
    le32 crc, time;
    uint8_t version, method;
    le16 name_size;
    le32 attributes;
    le32 high_data_size, high_size; /* only if it is large; the name follows */
};

/* A name in a code page is followed by a NUL and a recipe for its UTF-16. That has a usual high
 * byte, and then two bits for each step. */
static size_t decode_name(const uint8_t *name, const uint8_t *at, const uint8_t *end, le16 *units)
{
    const size_t name_size = (size_t)(end - name);
    const unsigned high = (unsigned)*at++ << 8;
    size_t count = 0;
    for (unsigned step = 0, kinds = 0; at < end && count < MAX_NAME_UNITS; step++) {
        if (step % 4 == 0)
            kinds = *at++;
        const unsigned kind = kinds >> (6 - step % 4 * 2) & 3;
        const bool has_second = at < end && (kind == 2 || (kind == 3 && (*at & 0x80)));
        if (end - at < 1 + has_second)
            break;
        const unsigned first = *at++, second = has_second ? *at++ : 0;
        if (kind < 3) {
            units[count++] = put16((uint16_t)(first | (kind == 1 ? high : second << 8)));
            continue;
        }
        /* A run from the other name, as it is or shifted. */
        const size_t stop = min_u64(count + (first & 0x7f) + 2, min_u64(name_size, MAX_NAME_UNITS));
        for (; count < stop; count++)
            units[count] =
                put16((uint16_t)((uint8_t)(name[count] + second) | (has_second ? high : 0)));
    }
    return count;
}

static int list_old_file(struct listing *listing, const struct old_file *file, size_t fixed_size)
{
    const uint8_t *name = (const uint8_t *)file + fixed_size, *end = name + get16(file->name_size);
    if (end > (const uint8_t *)file + get16(file->block.size))
        return -EILSEQ;
    const size_t start = listing->names.count;
    const uint8_t *separator = memchr(name, 0, (size_t)(end - name));
    if ((get16(file->block.flags) & OLD_FILE_UNICODE) && separator && separator + 1 < end) {
        le16 units[MAX_NAME_UNITS];
        const size_t count = decode_name(name, separator + 1, end, units);
        TRY(charset_append_utf16(&listing->names, (const uint8_t *)units, count,
                                 CHARSET_UTF16_LITTLE));
        charset_turn_backslashes(listing->names.items + start); /* on every system */
    }
    return listing_add(listing, start, false);
}

static int read_old_block(struct walk *walk)
{
    const void *bytes;
    TRY(input_view(walk->input, walk->listing->end, sizeof(struct old_block), &bytes));
    const struct old_block block = *(const struct old_block *)bytes;
    const unsigned flags = get16(block.flags);
    const bool is_file = block.type == OLD_FILE || block.type == OLD_SERVICE;
    const bool is_large = is_file && (flags & OLD_FILE_LARGE);
    const size_t fixed_size = is_large               ? sizeof(struct old_file)
                              : is_file              ? offsetof(struct old_file, high_data_size)
                              : flags & OLD_HAS_DATA ? offsetof(struct old_file, size)
                                                     : sizeof block;
    if (get16(block.size) < fixed_size)
        return -EILSEQ;
    TRY(input_view(walk->input, walk->listing->end, get16(block.size), &bytes));
    const struct old_file *file = bytes;
    if (block.type == OLD_MAIN) {
        walk->is_encrypted = flags & OLD_MAIN_ENCRYPTED;
        walk->is_volume = flags & OLD_MAIN_VOLUME;
        walk->is_later_volume = walk->is_volume && !(flags & OLD_MAIN_FIRST_VOLUME);
    } else if (block.type == OLD_FILE) {
        walk->is_encrypted = flags & OLD_FILE_ENCRYPTED;
        TRY(list_old_file(walk->listing, file, fixed_size));
    } else if (block.type == OLD_END) {
        walk->has_ended = true;
        walk->has_next_volume = flags & OLD_END_NEXT_VOLUME;
    }
    TRY(skip(walk, get16(block.size)));
    TRY(skip(walk, fixed_size > sizeof block ? get32(file->data_size) : 0));
    return skip(walk, is_large ? (uint64_t)get32(file->high_data_size) << 32 : 0);
}

/* ---- Version 5 ---- */

enum {
    NEW_MAIN = 1,
    NEW_FILE = 2,
    NEW_ENCRYPTION = 4,
    NEW_END = 5,
};

#define NEW_HAS_EXTRA 0x1U
#define NEW_HAS_DATA 0x2U
#define NEW_MAIN_VOLUME 0x1U
#define NEW_MAIN_NUMBERED 0x2U
#define NEW_END_NEXT_VOLUME 0x1U
#define NEW_EXTRA_ENCRYPTION 1U

/* Seven bits in each byte, the lowest first. */
static int take_number(struct input *input, uint64_t *at, uint64_t *number)
{
    *number = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        const void *bytes;
        TRY(input_view(input, (*at)++, 1, &bytes));
        const uint8_t byte = *(const uint8_t *)bytes;
        *number |= (uint64_t)(byte & 0x7f) << shift;
        if (!(byte & 0x80))
            return 0;
    }
    return -EILSEQ;
}

static int read_extra_records(struct walk *walk, uint64_t at, uint64_t end)
{
    while (at < end) {
        uint64_t size, type;
        TRY(take_number(walk->input, &at, &size));
        const uint64_t next = at + min_u64(size, end);
        TRY(take_number(walk->input, &at, &type));
        walk->is_encrypted |= type == NEW_EXTRA_ENCRYPTION;
        at = next;
    }
    return 0;
}

static int read_new_block(struct walk *walk)
{
    struct input *input = walk->input;
    uint64_t at = walk->listing->end + sizeof(le32);
    uint64_t size, type, flags, extra_size = 0, data_size = 0, own_flags = 0;
    TRY(take_number(input, &at, &size));
    walk->listing->end = at;
    TRY(skip(walk, size));
    TRY(take_number(input, &at, &type));
    TRY(take_number(input, &at, &flags));
    TRY(flags & NEW_HAS_EXTRA ? take_number(input, &at, &extra_size) : 0);
    TRY(flags & NEW_HAS_DATA ? take_number(input, &at, &data_size) : 0);
    TRY(at < walk->listing->end ? take_number(input, &at, &own_flags) : 0);
    if (extra_size > size)
        return -EILSEQ;
    walk->is_encrypted = type == NEW_ENCRYPTION;
    if (type == NEW_MAIN) {
        walk->is_volume = own_flags & NEW_MAIN_VOLUME;
        walk->is_later_volume = walk->is_volume && (own_flags & NEW_MAIN_NUMBERED);
    } else if (type == NEW_FILE) {
        TRY(read_extra_records(walk, walk->listing->end - extra_size, walk->listing->end));
        TRY(listing_add(walk->listing, walk->listing->names.count, false));
    } else if (type == NEW_END) {
        walk->has_ended = true;
        walk->has_next_volume = own_flags & NEW_END_NEXT_VOLUME;
    }
    return skip(walk, data_size);
}

/* ---- Both ---- */

/* The program before a self-extracting archive can hold the magic too. */
static bool find_first_block(const struct input *input, struct listing *listing, bool *is_new)
{
    for (size_t at = 0; input_find(input, MAGIC, strlen(MAGIC), &at); at++) {
        const size_t version = at + strlen(MAGIC);
        if (version + sizeof(struct old_block) > input->head.count)
            return false;
        const uint8_t *bytes = input->head.items + version;
        *is_new = bytes[0] == 1 && bytes[1] == 0;
        if (*is_new || (bytes[0] == 0 && bytes[1 + offsetof(struct old_block, type)] == OLD_MAIN)) {
            listing->start = at;
            listing->end = version + 1 + *is_new;
            return true;
        }
    }
    return false;
}

int rar_list(struct unpack *unpack, struct listing *listing)
{
    struct walk walk = {.input = &unpack->input, .listing = listing};
    bool is_new;
    if (!find_first_block(walk.input, listing, &is_new))
        return UNPACK_OTHER_KIND;
    listing->is_utf8 = is_new;
    int err = input_make_seekable(walk.input);
    /* Only version 5 always has an end block. */
    while (!err && !walk.has_ended && !walk.is_encrypted &&
           (is_new || listing->end < walk.input->size))
        err = (is_new ? read_new_block : read_old_block)(&walk);
    if (walk.is_encrypted)
        return unpack_fail(unpack, -ENOKEY, NULL, UNPACK_ENCRYPTED);
    if (walk.is_volume && (walk.is_later_volume || walk.has_next_volume || !walk.has_ended))
        return unpack_refuse_volume(unpack, "unrar x");
    if (!err && !walk.has_ended)
        job_note(unpack->job, unpack->name, UNPACK_UNMARKED);
    if (!err && is_new && !libarchive_reads_rar5())
        return unpack_fail(unpack, -EOPNOTSUPP, NULL,
                           "RAR 5 needs libarchive 3.4 or later; unpack it with 'unrar x' first");
    return err;
}
