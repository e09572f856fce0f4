/* What a tree holds, by inode, so that a test can count what survives. */
#pragma once

#include "attr/attr.h"
#include "base/array.h"
#include "tests/support/memdev.h"

struct census_item {
    char *path; /* its first name; NULL if no path reaches this inode */
    struct stat stat;
    uint8_t *bytes; /* contents or target; NULL if they cannot be read */
    size_t xattr_bytes;
    int error; /* from reading contents or xattrs */
};

struct census {
    ARRAY(struct census_item) inodes; /* by number */
    size_t names, errors;
};

/* Takes the tree of a snapshot id, or of 0 for the live one. Damage is counted, not fatal. */
struct census census_take(struct memdev *disk, uint32_t snapshot);

const struct census_item *census_item(const struct census *census, size_t inode);

/* Same type, size and bytes. */
bool census_same_contents(const struct census_item *a, const struct census_item *b);

/* No errors, and the same paths, contents, modes and xattr sizes. */
bool census_equal(const struct census *a, const struct census *b);

void census_free(struct census *census);
