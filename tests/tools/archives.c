#include "tests/tools/archives.h"

#include "base/util.h"

#include <archive.h>
#include <archive_entry.h>
#include <criterion/criterion.h>
#include <stdio.h>
#include <string.h>

static void put_number(FILE *out, uint64_t value, unsigned bytes)
{
    for (; bytes > 0; bytes--, value >>= 8)
        fputc((int)(value & 0xff), out);
}

static uint32_t crc_of(const char *text)
{
    uint32_t crc = UINT32_MAX;
    for (; *text; text++) {
        crc ^= (uint8_t)*text;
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
    put_number(out, crc_of(member->text), 4);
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
