/* Finds entries by name in the two kinds of tree that are keyed by name hash. */
#pragma once

#include "btree/btree.h"

struct name {
    const char *text; /* not terminated */
    size_t length;
};

static inline struct name name_from(const char *text)
{
    return (struct name){text, strlen(text)};
}

/* The name in an entry of a directory or xattr tree. */
struct name name_in(enum block_type type, struct node_entry entry);

/* Returns 0 and the entry, or -ENOENT and in entry->key the key that the name would get. That key
 * is 0 if so many names share the hash that there is none left. */
int name_find(const struct btree *tree, struct name name, struct node_entry *entry);
