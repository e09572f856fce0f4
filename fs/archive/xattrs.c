#include "archive/xattrs.h"

#include "attr/xattr.h"

#include <string.h>

bool xattrs_is_acl(const struct xattr *xattr)
{
    return strcmp(xattr->name, XATTR_ACCESS_ACL) == 0 ||
           strcmp(xattr->name, XATTR_DEFAULT_ACL) == 0;
}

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
