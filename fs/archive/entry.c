#include "archive/entry.h"

#include "base/util.h"

#include <string.h>

/* A record is the size of the value, the name with its NUL, and the value. */
int xattrs_add(xattr_list *list, struct xattr xattr)
{
    size_t name_size = strlen(xattr.name) + 1, total = sizeof xattr.size + name_size + xattr.size;
    TRY(ARRAY_RESERVE(list, total));
    char *at = mempcpy(list->items + list->count, &xattr.size, sizeof xattr.size);
    at = mempcpy(at, xattr.name, name_size);
    if (xattr.size > 0)
        memcpy(at, xattr.value, xattr.size);
    list->count += total;
    return 0;
}

bool xattrs_next(const xattr_list *list, size_t *at, struct xattr *xattr)
{
    if (*at == list->count)
        return false;
    memcpy(&xattr->size, list->items + *at, sizeof xattr->size);
    xattr->name = list->items + *at + sizeof xattr->size;
    size_t name_size = strlen(xattr->name) + 1;
    xattr->value = xattr->name + name_size;
    *at += sizeof xattr->size + name_size + xattr->size;
    return true;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

int xattrs_collect(xattr_list *list, const char *names, size_t length,
                   int (*get)(void *context, const char *name, void *value, size_t *size),
                   void *context)
{
    ARRAY(const char *) sorted = {0};
    int err = 0;
    for (const char *name = names; !err && name < names + length; name += strlen(name) + 1)
        err = ARRAY_PUSH(&sorted, name);
    ARRAY_SORT(&sorted, by_text);
    char value[MAX_XATTR_VALUE];
    for (size_t i = 0; !err && i < sorted.count; i++) {
        struct xattr xattr = {.name = sorted.items[i], .value = value};
        err = get(context, xattr.name, value, &xattr.size);
        if (!err)
            err = xattrs_add(list, xattr);
    }
    ARRAY_FREE(&sorted);
    return err;
}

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

size_t chunk_next_run(const uint8_t *chunk, size_t size, bool sparse, size_t *at)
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
        for (size_t at = 0, run; (run = chunk_next_run(chunk, size, entry->sparse, &at)) > 0;
             at += run)
            TRY(take(context, offset + at, chunk + at, run));
    }
    return 0;
}
