#include "history/places.h"

#include <stdlib.h>

#define MIN_BUCKETS 256U

/* A place is filed under the chunk of locations in which it starts. */
static uint32_t *bucket_of(const struct places *places, uint64_t chunk)
{
    return &places->buckets[(chunk * UINT64_C(0x9e3779b97f4a7c15) >> 32) % places->bucket_count];
}

static void file_place(struct places *places, size_t index)
{
    struct place_of_data *place = &places->all.items[index];
    uint32_t *bucket = bucket_of(places, place->location / CHUNK_BYTES);
    place->next = *bucket;
    *bucket = (uint32_t)index + 1;
}

static int grow(struct places *places)
{
    const size_t count = max_u64(MIN_BUCKETS, 2 * places->bucket_count);
    uint32_t *buckets = count <= UINT32_MAX ? calloc(count, sizeof *buckets) : NULL;
    if (!buckets)
        return -ENOMEM;
    free(places->buckets);
    places->buckets = buckets;
    places->bucket_count = count;
    for (size_t i = 0; i < places->all.count; i++)
        file_place(places, i);
    return 0;
}

int places_add(struct places *places, struct place_of_data place)
{
    const struct place_of_data *known = places_find(places, place.location, 1);
    if (known && known->location + known->length >= place.location + place.length)
        return 0;
    if (places->all.count == places->bucket_count)
        TRY(grow(places));
    TRY(ARRAY_PUSH(&places->all, place));
    file_place(places, places->all.count - 1);
    return 0;
}

const struct place_of_data *places_find(const struct places *places, uint64_t location,
                                        uint64_t length)
{
    const struct place_of_data *best = NULL;
    uint64_t best_start = location + length, best_end = 0;
    for (uint64_t chunk = (location - min_u64(location, CHUNK_BYTES)) / CHUNK_BYTES;
         places->buckets && chunk * CHUNK_BYTES < location + length; chunk++) {
        for (uint32_t at = *bucket_of(places, chunk); at; at = places->all.items[at - 1].next) {
            const struct place_of_data *place = &places->all.items[at - 1];
            const uint64_t start = max_u64(place->location, location);
            const uint64_t end = min_u64(place->location + place->length, location + length);
            if (start < end && (start < best_start || (start == best_start && end > best_end))) {
                best = place;
                best_start = start;
                best_end = end;
            }
        }
    }
    return best;
}

void places_free(struct places *places)
{
    ARRAY_FREE(&places->all);
    free(places->buckets);
}
