/* The extended attributes of an entry. */
#pragma once

#include "base/array.h"

#include <stdbool.h>

/* One after the other. ACLs are among them, in Linux's format. */
typedef ARRAY(char) xattr_list;

struct xattr {
    const char *name;
    const void *value;
    size_t size;
};

bool xattrs_is_acl(const struct xattr *xattr);

int xattrs_add(xattr_list *list, struct xattr xattr);

/* Steps through a list; `*at` starts as 0. Returns false at the end. */
bool xattrs_next(const xattr_list *list, size_t *at, struct xattr *xattr);

/* Adds the attributes that `names` lists as listxattr(2) does, in byte order. `get` fetches one
 * into MAX_XATTR_VALUE bytes. */
int xattrs_collect(xattr_list *list, const char *names, size_t length,
                   int (*get)(void *context, const char *name, void *value, size_t *size),
                   void *context);
