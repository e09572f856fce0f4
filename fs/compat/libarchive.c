#include "compat/libarchive.h"

#include <ctype.h>
#include <stdint.h>
#include <string.h>

#define VERSION(major, minor, patch) ((major)*1000000 + (minor)*1000 + (patch))

enum zip_method {
    ZIP_BZIP2 = 12,
    ZIP_LZMA = 14,
    ZIP_ZSTD = 93,
    ZIP_XZ = 95,
    ZIP_PPMD = 98,
};

/* What the program runs with, which may be older or newer than what it was built with. */
static bool is_at_least(int version)
{
    return archive_version_number() >= version;
}

bool libarchive_reads_rar5(void)
{
    return ARCHIVE_VERSION_NUMBER >= VERSION(3, 4, 0);
}

int libarchive_support_rar5(struct archive *reader)
{
#if ARCHIVE_VERSION_NUMBER >= VERSION(3, 4, 0)
    return archive_read_support_format_rar5(reader);
#else
    (void)reader;
    return ARCHIVE_OK;
#endif
}

bool libarchive_reads_zip_method(unsigned method)
{
    if (method == ZIP_BZIP2 || method == ZIP_LZMA || method == ZIP_XZ || method == ZIP_PPMD)
        return is_at_least(VERSION(3, 4, 0));
    return method == ZIP_ZSTD && is_at_least(VERSION(3, 6, 0));
}

bool libarchive_write_gnu_xattrs(struct archive *writer)
{
    return archive_write_set_format_option(writer, "pax", "xattrheader", "SCHILY") == ARCHIVE_OK;
}

size_t libarchive_max_xattr_name(void)
{
    return is_at_least(VERSION(3, 7, 5)) ? 128 : SIZE_MAX;
}

bool libarchive_needs_pax_mended(void)
{
    return !is_at_least(VERSION(3, 6, 0));
}

static void comment_out(char *text, size_t size, const char *start)
{
    static const char comment[] = " comment=";
    if (size > strlen(comment) && size > strlen(start) && memcmp(text, start, strlen(start)) == 0)
        memcpy(text, comment, strlen(comment));
}

void libarchive_mend_pax(char *bytes, size_t size, bool is_sparse)
{
    if (size == 0 || bytes[size - 1] != '\n')
        return;
    /* A record is its own length in decimal, a space, and KEY=VALUE. */
    for (size_t start = 0, length; start < size; start += length) {
        size_t at = start;
        for (length = 0; at < size && length <= size && isdigit((unsigned char)bytes[at]); at++)
            length = 10 * length + (size_t)(bytes[at] - '0');
        if (length <= at - start || length > size - start)
            return;
        comment_out(bytes + at, start + length - at, " LIBARCHIVE.xattr.");
        if (is_sparse)
            comment_out(bytes + at, start + length - at, " size=");
    }
}
