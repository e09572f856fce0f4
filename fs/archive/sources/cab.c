#include "archive/sources/cab.h"

#include "format/endian.h"

#define MAGIC "MSCF\0\0\0\0"

#define HAS_PREVIOUS 0x1U
#define HAS_NEXT 0x2U
#define HAS_RESERVE 0x4U /* which points to the signature, behind the end */

struct header {
    char magic[8];
    le32 size;
    uint8_t unused[12];
    uint8_t minor_version, major_version;
    le16 folders, files, flags;
};

int cab_examine(struct unpack *unpack, uint64_t *end)
{
    const struct input *input = &unpack->input;
    for (size_t at = 0; input_find(input, MAGIC, sizeof MAGIC - 1, &at); at++) {
        const struct header *header = (const void *)(input->head.items + at);
        if (at + sizeof *header > input->head.count || header->major_version != 1)
            continue;
        const unsigned flags = get16(header->flags);
        *end = flags & HAS_RESERVE ? UNPACK_NO_END : at + get32(header->size);
        return flags & (HAS_PREVIOUS | HAS_NEXT) ? unpack_refuse_volume(unpack, "cabextract") : 0;
    }
    return UNPACK_OTHER_KIND;
}
