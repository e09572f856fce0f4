#include "archive/sources/zip.h"

#include <iconv.h>
#include <unistd.h>

/* The header of the last entry is followed by at most its name, fields and two comments. */
#define TAIL_BYTES (128 * KIB)

#define CENTRAL_MAGIC "PK\1\2"
#define SYSTEM_OFFSET 5

enum system {
    SYSTEM_FAT = 0,
    SYSTEM_NTFS = 10,
    SYSTEM_NTFS_OF_INFO_ZIP = 11,
    SYSTEM_VFAT = 14
};

/* A character of the default encoding takes at most this many bytes in UTF-8. */
#define MAX_GROWTH 3U

bool zip_is_from_windows(int fd)
{
    char tail[TAIL_BYTES];
    struct stat status;
    if (fstat(fd, &status) != 0)
        return false;
    const size_t size = min_u64(sizeof tail, (uint64_t)status.st_size);
    for (ssize_t at = pread(fd, tail, size, status.st_size - (off_t)size) - 1 - SYSTEM_OFFSET;
         at >= 0; at--) {
        if (memcmp(tail + at, CENTRAL_MAGIC, strlen(CENTRAL_MAGIC)) != 0)
            continue;
        const char system = tail[at + SYSTEM_OFFSET];
        return system == SYSTEM_FAT || system == SYSTEM_NTFS || system == SYSTEM_NTFS_OF_INFO_ZIP ||
               system == SYSTEM_VFAT;
    }
    return false;
}

static int open_converter(const char *encoding, iconv_t *converter)
{
    *converter = iconv_open("UTF-8", encoding);
    return (intptr_t)*converter == -1 ? -EINVAL : 0;
}

int zip_check_encoding(const char *encoding)
{
    iconv_t converter;
    TRY(encoding[0] ? open_converter(encoding, &converter) : -EINVAL);
    iconv_close(converter);
    return 0;
}

int zip_decode(const char *path, path_buffer *decoded)
{
    size_t left = strlen(path) + 1, room = MAX_GROWTH * left;
    TRY(ARRAY_RESERVE(decoded, room + left));
    char *out = decoded->items, *in = memcpy(out + room, path, left); /* iconv takes no const */
    iconv_t converter;
    TRY(open_converter(ZIP_DEFAULT_ENCODING, &converter));
    iconv(converter, &in, &left, &out, &room);
    iconv_close(converter);
    return left == 0 ? 0 : -EINVAL;
}

void zip_turn_backslashes(char *path)
{
    for (char *at = path; (at = strchr(at, '\\')) != NULL;)
        *at = '/';
}
