/*
 * Where the other side already has shared data: a map from locations (see delta_location) to places
 * in files. A zeroed one is empty.
 */
#pragma once

#include "base/array.h"
#include "format/layout.h"

struct place_of_data {
    uint64_t location;
    uint32_t length; /* at most a chunk */
    uint32_t tree, inode;
    uint32_t next; /* in its bucket; an index plus one */
    uint64_t offset;
};

struct places {
    ARRAY(struct place_of_data) all;
    uint32_t *buckets;
    size_t bucket_count;
};

/* Does nothing if those bytes have a place already. */
int places_add(struct places *places, struct place_of_data place);

/* Of the places that have any of these bytes, at most a chunk, the one that has the first; or NULL.
 * It is valid until the next is added. */
const struct place_of_data *places_find(const struct places *places, uint64_t location,
                                        uint64_t length);

void places_free(struct places *places);
