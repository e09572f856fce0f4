#include "archive/sources/disc.h"

#define FIRST_DESCRIPTOR 16U
#define MAX_DESCRIPTORS 64U

enum {
    TYPE_PRIMARY = 1,
    TYPE_SUPPLEMENTARY = 2,
};

struct descriptor {
    uint8_t type;
    char magic[5];
    uint8_t unused[74];
    le32 sectors, sectors_again;
    char escapes[32];
    le16 volumes, volumes_again;
    uint8_t unused_too[32];
    struct disc_record root;
};

/* Rock Ridge announces itself in the root's first record. */
#define ROCK_RIDGE_MAGIC "SP\7\1\xbe\xef"

/* More than all trees, tables and padding take; what is left is files of the UDF tree alone. */
#define SLACK_BYTES (32 * MIB)
#define SLACK_PER_ENTRY (16 * KIB)

#define UDF_REMEDY "unpack it with '7z x' or mount it, and import that directory"

static bool has_descriptor(const struct input *input, size_t sector, const char *magic)
{
    return (sector + 1) * DISC_SECTOR_BYTES <= input->head.count &&
           input_has(input, sector * DISC_SECTOR_BYTES + offsetof(struct descriptor, magic), magic);
}

bool disc_starts(const struct input *input)
{
    return has_descriptor(input, FIRST_DESCRIPTOR, "CD001") ||
           has_descriptor(input, FIRST_DESCRIPTOR, "BEA01");
}

static bool is_joliet(const struct descriptor *descriptor)
{
    return descriptor->type == TYPE_SUPPLEMENTARY && memcmp(descriptor->escapes, "%/", 2) == 0 &&
           descriptor->escapes[2] && strchr("@CE", descriptor->escapes[2]);
}

static int look_for_rock_ridge(struct input *input, const struct disc_record *root,
                               struct disc *disc)
{
    const void *record;
    TRY(input_view(input, (uint64_t)get32(root->sector) * DISC_SECTOR_BYTES, UINT8_MAX, &record));
    if (memmem(record, *(const uint8_t *)record, ROCK_RIDGE_MAGIC, strlen(ROCK_RIDGE_MAGIC)))
        disc->tree = DISC_ROCK_RIDGE;
    return 0;
}

int disc_examine(struct unpack *unpack, struct disc *disc)
{
    struct input *input = &unpack->input;
    const struct descriptor *primary = NULL;
    *disc = (struct disc){.tree = DISC_PLAIN};
    for (size_t sector = FIRST_DESCRIPTOR; sector < FIRST_DESCRIPTOR + MAX_DESCRIPTORS; sector++) {
        disc->has_udf |= has_descriptor(input, sector, "NSR0");
        if (has_descriptor(input, sector, "BEA01") || has_descriptor(input, sector, "NSR0"))
            continue;
        if (!has_descriptor(input, sector, "CD001"))
            break;
        const struct descriptor *descriptor =
            (const void *)(input->head.items + sector * DISC_SECTOR_BYTES);
        if (descriptor->type == TYPE_PRIMARY && !primary)
            primary = descriptor;
        if (is_joliet(descriptor)) {
            disc->tree = DISC_JOLIET;
            disc->joliet_root = descriptor->root;
        }
    }
    if (primary) {
        disc->size = (uint64_t)get32(primary->sectors) * DISC_SECTOR_BYTES;
        TRY(look_for_rock_ridge(input, &primary->root, disc));
    }
    if (!disc->has_udf && !primary)
        return -EILSEQ;
    if (!primary || (disc->has_udf && disc->tree == DISC_PLAIN))
        return unpack_fail(unpack, -EOPNOTSUPP, NULL,
                           "has its files in UDF, which import cannot read; " UDF_REMEDY);
    /* Each volume is a filesystem of its own, so this one is whole. */
    if (get16(primary->volumes) > 1)
        job_note(unpack->job, unpack->name, "is one of a set of %u discs; import the others too",
                 get16(primary->volumes));
    return 0;
}

int disc_check_rest(struct unpack *unpack, const struct disc *disc)
{
    if (disc->has_udf &&
        disc->size > unpack->file_bytes + unpack->entries * SLACK_PER_ENTRY + SLACK_BYTES)
        return unpack_fail(
            unpack, -EOPNOTSUPP, NULL,
            "has some of its data in UDF alone, which import cannot read; " UDF_REMEDY);
    if (disc->has_udf)
        job_note(unpack->job, unpack->name,
                 "read its %s tree and not its UDF tree, which may have other names or files; for "
                 "those, " UDF_REMEDY,
                 disc->tree == DISC_JOLIET ? "Joliet" : "Rock Ridge");
    return unpack_finish(unpack, disc->size);
}
