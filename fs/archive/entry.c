#include "archive/entry.h"

#include "base/util.h"

#include <string.h>

struct entry entry_from_stat(const char *path, const struct stat *status)
{
    return (struct entry){.path = path,
                          .mode = status->st_mode,
                          .uid = status->st_uid,
                          .gid = status->st_gid,
                          .device = status->st_rdev,
                          .times = {status->st_atim, status->st_mtim},
                          .inode = status->st_ino,
                          .links = status->st_nlink,
                          .size = S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0};
}

const char *entry_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

int entry_clean_path(char *path)
{
    char *out = path;
    for (const char *in = path; *in; in += *in == '/') {
        size_t length = strcspn(in, "/");
        if (length == 2 && in[0] == '.' && in[1] == '.')
            return -EINVAL;
        if (length > 1 || (length == 1 && in[0] != '.')) {
            if (out > path)
                *out++ = '/';
            memmove(out, in, length);
            out += length;
        }
        in += length;
    }
    *out = 0;
    return 0;
}

static bool page_is_zero(const uint8_t *chunk, size_t size, size_t at)
{
    static const uint8_t zeros[PAGE_BYTES];
    return memcmp(chunk + at, zeros, min_u64(PAGE_BYTES, size - at)) == 0;
}

size_t entry_next_run(const uint8_t *chunk, size_t size, bool sparse, size_t *at)
{
    if (!sparse)
        return size - *at;
    while (*at < size && page_is_zero(chunk, size, *at))
        *at = min_u64(size, *at + PAGE_BYTES);
    size_t end = *at;
    while (end < size && !page_is_zero(chunk, size, end))
        end = min_u64(size, end + PAGE_BYTES);
    return end - *at;
}

int entry_each_run(const struct entry *entry, uint8_t *chunk,
                   int (*take)(void *context, uint64_t offset, const uint8_t *bytes, size_t size),
                   void *context)
{
    for (uint64_t offset = 0; offset < entry->size; offset += CHUNK_BYTES) {
        size_t size;
        TRY(entry->contents->read(entry->contents, chunk, &offset, &size));
        if (size == 0)
            break;
        for (size_t at = 0, run; (run = entry_next_run(chunk, size, entry->sparse, &at)) > 0;
             at += run)
            TRY(take(context, offset + at, chunk + at, run));
    }
    return 0;
}
