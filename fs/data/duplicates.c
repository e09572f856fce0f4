#include "data/duplicates.h"

#include "data/data.h"
#include "data/scan.h"
#include "space/snaplist.h"

#include <stdlib.h>

/* 64 MiB, of which only the pages that are used take memory. */
#define BUCKET_BITS 19U
#define BUCKET_SLOTS 8U
#define SLOTS ((size_t)BUCKET_SLOTS << BUCKET_BITS)

/* Frames from format 1 have no hint, so they are read, up to this much. */
#define MAX_READ_BYTES (8 * GIB)

#define ENOUGH 1

bool duplicates_look_up(struct duplicates *duplicates, uint32_t hint, size_t size,
                        struct duplicate **slot)
{
    const uint64_t mixed = ((uint64_t)hint << 32 | size) * UINT64_C(0x9e3779b97f4a7c15);
    const uint32_t key = (uint32_t)(mixed >> 13) | 1;
    struct duplicate *bucket = &duplicates->slots[(mixed >> (64 - BUCKET_BITS)) * BUCKET_SLOTS];
    unsigned i = 0;
    while (i < BUCKET_SLOTS && bucket[i].key != 0 && bucket[i].key != key)
        i++;
    *slot = &bucket[i < BUCKET_SLOTS ? i : duplicates->turn++ % BUCKET_SLOTS];
    const bool found = (*slot)->key == key;
    (*slot)->key = key;
    return found;
}

struct loading {
    struct duplicates *duplicates;
    struct volume *volume;
    uint64_t added, read_bytes;
};

NOINLINE static uint32_t read_hint(struct volume *volume, const struct disk_extent *extent)
{
    uint8_t bytes[CHUNK_BYTES];
    struct encoded plain;
    if (decoder_read(volume->decoder, &volume->store, extent, 0, bytes, get32(extent->length)) != 0)
        return 0;
    encoder_plain(bytes, get32(extent->length), &plain);
    return encoder_hint(&plain.extent);
}

static int add(void *context, inode_id id, const struct extent *extent)
{
    struct loading *loading = context;
    const size_t size = get32(extent->disk.length);
    uint32_t hint = encoder_hint(&extent->disk);
    if (extent->disk.codec == CODEC_ZSTD && (loading->read_bytes += size) <= MAX_READ_BYTES)
        hint = read_hint(loading->volume, &extent->disk);
    struct duplicate *slot;
    if (hint == 0 || duplicates_look_up(loading->duplicates, hint, size, &slot))
        return 0;
    slot->place = duplicates_place(id, extent->page);
    return ++loading->added < SLOTS ? 0 : ENOUGH;
}

static int next_snapshot(struct store *store, uint32_t *id, uint64_t *generation)
{
    struct query query = {.store = store};
    struct node_entry entry;
    const uint64_t from = *id + UINT64_C(1);
    while (query_attempt(&query)) {
        if ((query.result = snaplist_at_or_after(store, from, &entry)) != 0)
            continue;
        *id = (uint32_t)entry.key;
        *generation = get64(((const struct disk_snapshot *)entry.value)->generation);
    }
    return query.result;
}

/* The oldest holder of an extent comes first, since the live tree may be about to lose it. */
static int load(struct loading *loading)
{
    struct scan scan = {.volume = loading->volume, .each = add, .context = loading};
    int err;
    for (uint64_t generation = 0;
         (err = next_snapshot(&scan.volume->store, &scan.snapshot, &generation)) == 0;
         scan.born_after = generation)
        TRY(scan_extents(&scan));
    TRY(err == -ENOENT || error_is_damage(err) ? 0 : err);
    scan.snapshot = 0;
    return scan_extents(&scan);
}

int duplicates_load(struct duplicates *duplicates, struct volume *volume)
{
    *duplicates = (struct duplicates){calloc(SLOTS, sizeof *duplicates->slots), 0};
    const int err = duplicates->slots ? load(&(struct loading){duplicates, volume, 0, 0}) : -ENOMEM;
    return err == ENOUGH ? 0 : err;
}

void duplicates_free(struct duplicates *duplicates)
{
    free(duplicates->slots);
    duplicates->slots = NULL;
}
