/*
 * What an archive's own headers say of its members, where libarchive does not pass it on. Above all
 * it composes the accents in names that are stored as UTF-16, so that two files can become one.
 */
#pragma once

#include "archive/sources/charset.h"

#include <stdbool.h>

struct listing_member {
    size_t name; /* its offset in `names`; if it is empty, libarchive has it right */
    bool is_from_windows;
};

/* A zeroed one is empty. */
struct listing {
    ARRAY(struct listing_member) members; /* in the order in which libarchive gives them */
    charset_text names;
    bool is_utf8; /* libarchive has names and targets as they are stored, but only in UTF-8 */
    uint64_t start, end; /* of the archive, which may follow a program that extracts it */
};

/* Adds a member whose name has been appended to `names`, from the offset `name` on. */
int listing_add(struct listing *listing, size_t name, bool is_from_windows);

void listing_free(struct listing *listing);
