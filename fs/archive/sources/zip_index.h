/* A zip's central directory, which lists its members, as PKWARE's APPNOTE.TXT describes it. */
#pragma once

#include "archive/sources/unpack.h"
#include "format/endian.h"

#define ZIP_LOCAL_MAGIC "PK\3\4"
#define ZIP_END_MAGIC "PK\5\6"
#define ZIP_SPLIT_MAGIC "PK\7\10"

#define ZIP_ENCRYPTED 0x1U
#define ZIP_SIZES_FOLLOW 0x8U
#define ZIP_UTF8 0x800U

#define ZIP_FIELD_64 0x0001U

enum zip_method {
    ZIP_STORED = 0,
    ZIP_DEFLATE = 8,
};

/* What a member's two headers have in common. */
struct zip_common {
    le16 version_needed, flags, method, time, date;
    le32 crc, packed_size, size;
    le16 name_length, fields_length;
};

/* Before each member's name, extra fields and data. */
struct zip_local {
    char magic[4];
    struct zip_common common;
};

struct zip_member {
    struct zip_common common;
    uint8_t system; /* that it was made on */
    bool is_64;     /* otherwise `size` may have wrapped around */
    uint32_t attributes;
    uint64_t offset; /* of its local header in the input */
    uint64_t packed_size, size;
    size_t text; /* where its name is in `texts`, followed by its extra fields */
};

/* A zeroed one is empty. */
struct zip_index {
    ARRAY(struct zip_member) members; /* in the directory's order; no two overlap */
    ARRAY(uint8_t) texts;
    uint64_t start, end; /* of the zip within the input */
};

/* Needs a seekable input. Returns UNPACK_OTHER_KIND if that does not end with a zip's directory. */
int zip_index_read(struct unpack *unpack, struct zip_index *index);

/* True if the very last bytes are a zip's end. */
bool zip_index_ends_input(struct input *input);

void zip_index_free(struct zip_index *index);

struct zip_bytes {
    const uint8_t *start;
    size_t size;
};

struct zip_bytes zip_index_name(const struct zip_index *index, const struct zip_member *member);
struct zip_bytes zip_index_fields(const struct zip_index *index, const struct zip_member *member);

/* The body of the extra field with this tag, which is empty if there is none. */
struct zip_bytes zip_index_field(struct zip_bytes fields, unsigned tag);

/* Takes a number of `size` bytes off the front. Returns false if they are not there. */
bool zip_index_take(struct zip_bytes *bytes, size_t size, uint64_t *number);
