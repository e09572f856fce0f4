#include "tests/tools/archives.h"

#include "base/util.h"

#include <archive.h>
#include <archive_entry.h>
#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char forge_4_gib[] = "";

static void put_number(FILE *out, uint64_t value, unsigned bytes)
{
    for (; bytes > 0; bytes--, value >>= 8)
        fputc((int)(value & 0xff), out);
}

static uint32_t crc_of(const void *bytes, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        crc ^= ((const uint8_t *)bytes)[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

/* The fields that a member's two headers have in common. */
static void put_common(FILE *out, const struct zip_member *member)
{
    put_number(out, 20, 2); /* the version needed */
    put_number(out, member->marked_utf8 ? 1 << 11 : 0, 2);
    put_number(out, 0, 2); /* not compressed */
    put_number(out, 3 << 11 | 4 << 5 | 6 / 2, 2);
    put_number(out, (2020 - 1980) << 9 | 1 << 5 | 2, 2);
    /* 2^32 zeros have the checksum of one. */
    put_number(out, crc_of(member->text, member->text == forge_4_gib ? 1 : strlen(member->text)),
               4);
    put_number(out, strlen(member->text), 4);
    put_number(out, strlen(member->text), 4);
    put_number(out, strlen(member->name), 2);
    put_number(out, 0, 2); /* no extra fields */
}

void forge_windows_zip(const char *path, const struct zip_member *members)
{
    FILE *out = fopen(path, "w");
    cr_assert(out);
    long offsets[16];
    size_t count;
    for (count = 0; members[count].name; count++) {
        cr_assert_lt(count, COUNT_OF(offsets));
        offsets[count] = ftell(out);
        fputs("PK\3\4", out);
        put_common(out, &members[count]);
        fprintf(out, "%s%s", members[count].name, members[count].text);
        if (members[count].text == forge_4_gib)
            cr_assert_eq(fseek(out, 1L << 32, SEEK_CUR), 0);
    }
    const long start = ftell(out);
    for (size_t i = 0; i < count; i++) {
        fputs("PK\1\2", out);
        put_number(out, 20, 2); /* made on MS-DOS */
        put_common(out, &members[i]);
        put_number(out, 0, 6);
        put_number(out, 0x20, 4); /* the archive attribute */
        put_number(out, offsets[i], 4);
        fputs(members[i].name, out);
    }
    const long end = ftell(out);
    fputs("PK\5\6", out);
    put_number(out, 0, 4);
    put_number(out, count, 2);
    put_number(out, count, 2);
    put_number(out, end - start, 4);
    put_number(out, start, 4);
    put_number(out, 0, 2);
    cr_assert_eq(fclose(out), 0);
}

void repack_tar(const char *tar, const char *format, const char *path)
{
    struct archive *in = archive_read_new(), *out = archive_write_new();
    archive_read_support_format_tar(in);
    cr_assert_eq(archive_read_open_filename(in, tar, 10240), ARCHIVE_OK);
    cr_assert_eq(archive_write_set_format_by_name(out, format), ARCHIVE_OK);
    /* By default, an ISO gets other owners and modes than its source has. */
    if (strcmp(format, "iso9660") == 0)
        cr_assert_eq(archive_write_set_options(out, "rockridge=strict"), ARCHIVE_OK);
    cr_assert_eq(archive_write_open_filename(out, path), ARCHIVE_OK);
    for (struct archive_entry *entry; archive_read_next_header(in, &entry) == ARCHIVE_OK;) {
        char bytes[65536];
        cr_assert_eq(archive_write_header(out, entry), ARCHIVE_OK, "%s", archive_error_string(out));
        for (la_ssize_t size; (size = archive_read_data(in, bytes, sizeof bytes)) > 0;)
            cr_assert_eq(archive_write_data(out, bytes, size), size);
    }
    cr_assert_eq(archive_write_free(out), ARCHIVE_OK);
    archive_read_free(in);
}

/* A header of a RAR, which is preceded by its checksum. */
struct block {
    FILE *out;
    char *bytes;
    size_t size;
};

static FILE *block_start(struct block *block)
{
    block->out = open_memstream(&block->bytes, &block->size);
    cr_assert(block->out);
    return block->out;
}

/* Fills in its length: in version 5 that is its first byte, and before that its fourth. */
static void block_end(struct block *block, FILE *out, bool is_5)
{
    cr_assert_eq(fclose(block->out), 0);
    cr_assert_lt(block->size, 126);
    block->bytes[is_5 ? 0 : 3] = (char)(is_5 ? block->size - 1 : block->size + 2);
    put_number(out, crc_of(block->bytes, block->size), is_5 ? 4 : 2);
    fwrite(block->bytes, 1, block->size, out);
    free(block->bytes);
}

static FILE *rar4_start(struct block *block, unsigned type, unsigned flags)
{
    put_number(block_start(block), type | flags << 8, 5);
    return block->out;
}

void forge_rar4(const char *path, unsigned main_flags, unsigned end_flags,
                const char16_t *const *names)
{
    struct block block;
    FILE *out = fopen(path, "w");
    cr_assert(out);
    fwrite("Rar!\x1a\x07", 1, 7, out);
    put_number(rar4_start(&block, 0x73, main_flags), 0, 6);
    block_end(&block, out, false);
    for (; *names; names++) {
        size_t length = 0;
        while ((*names)[length])
            length++;
        FILE *header = rar4_start(&block, 0x74, 0x8200);
        put_number(header, 0, 8); /* both sizes */
        put_number(header, 2, 5); /* from Windows; the checksum */
        put_number(header, 0x50210000, 4);
        put_number(header, 20 | '0' << 8, 2); /* not compressed */
        put_number(header, 3 * length + 2 + (length + 3) / 4, 2);
        put_number(header, 0x20, 4);
        fprintf(header, "%.*s", (int)length, "????????????????");
        put_number(header, 0, 2);
        for (size_t i = 0; i < length; i++) {
            put_number(header, 0xaa, i % 4 == 0); /* the next four have both bytes */
            put_number(header, (*names)[i], 2);
        }
        block_end(&block, out, false);
    }
    rar4_start(&block, 0x7b, end_flags);
    block_end(&block, out, false);
    cr_assert_eq(fclose(out), 0);
}

void forge_rar5(const char *path, unsigned main_flags, unsigned end_flags, unsigned size,
                const char *const *names)
{
    struct block block;
    FILE *out = fopen(path, "w");
    cr_assert(out);
    fwrite("Rar!\x1a\x07\x01", 1, 8, out);
    /* Its length, type and flags, its own flags, and any number of the volume. */
    put_number(block_start(&block), 1 << 8 | main_flags << 24 | UINT64_C(1) << 32,
               main_flags & 2 ? 5 : 4);
    block_end(&block, out, true);
    for (; *names; names++) {
        /* With data of length 0; then no flags, its size, attributes, method and system. */
        const uint8_t fields[] = {0, 2, 2, 0, 0, size, 0x20, 0, 0, strlen(*names)};
        fwrite(fields, 1, sizeof fields, block_start(&block));
        fputs(*names, block.out);
        block_end(&block, out, true);
    }
    put_number(block_start(&block), 5 << 8 | end_flags << 24, 4);
    block_end(&block, out, true);
    cr_assert_eq(fclose(out), 0);
}

void forge_cab(const char *path, unsigned flags)
{
    static const unsigned folder = 36, file = folder + 8, data = file + 18, end = data + 9;
    FILE *out = fopen(path, "w");
    cr_assert(out);
    fputs("MSCF", out);
    put_number(out, 0, 4);
    put_number(out, end, 8);
    put_number(out, file, 8);
    put_number(out, 0x000100010103, 6); /* version 1.3, one folder, one file */
    put_number(out, flags, 6);
    put_number(out, data, 4);
    put_number(out, 1, 4); /* one block, not compressed */
    put_number(out, 1, 8); /* the file's size and offset */
    put_number(out, 0x0020000050210000, 8);
    put_number(out, 'a', 2);
    put_number(out, 0x0001000100000000, 8); /* no checksum, and both sizes */
    fputs("x", out);
    cr_assert_eq(fclose(out), 0);
}
