#include "reader.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum {
    SNAPSHOT_NAME = 88,
    IDENTITY_SIZE = 1 + 8
};

struct listing {
    const struct image *image;
    struct snapshots found;
};

static uint64_t derived_identity(const struct image *image, const struct item *entry)
{
    uint8_t bytes[32];
    uint32_t id = htole32((uint32_t)entry->key);

    memcpy(bytes, image->uuid, 16);
    memcpy(bytes + 16, &id, 4);
    memcpy(bytes + 20, entry->value + 72, 12);
    uint64_t sum = XXH3_64bits(bytes, sizeof bytes);
    return sum ? sum : 1;
}

static void on_snapshot(void *context, const struct item *entry)
{
    struct listing *listing = context;
    const uint8_t *bytes = entry->value;

    REQUIRE(entry->size > SNAPSHOT_NAME && u64_at(bytes + 56) <= entry->holder.birth,
            "a snapshot is malformed");
    struct snapshot snapshot = {
        .id = entry->key,
        .view = view_at(bytes, (struct holder){.birth = u64_at(bytes + 56)}),
        .generation = u64_at(bytes + 56),
        .dead_start = u64_at(bytes + 64),
        .created = time_at(bytes + 72),
        .damaged = u32_at(bytes + 84) & 1,
        .stores_identity = u32_at(bytes + 84) & 2,
    };
    size_t end = entry->size;
    if (snapshot.stores_identity) {
        end -= IDENTITY_SIZE;
        REQUIRE(listing->image->version > 1 && end > SNAPSHOT_NAME && bytes[end] == 0,
                "a snapshot's identity is malformed");
        snapshot.identity = u64_at(bytes + end + 1);
    }
    if (snapshot.identity == 0)
        snapshot.identity = derived_identity(listing->image, entry);
    name_at(bytes + SNAPSHOT_NAME, end - SNAPSHOT_NAME, snapshot.name);

    listing->found.at = grow(listing->found.at, listing->found.count, sizeof snapshot);
    listing->found.at[listing->found.count++] = snapshot;
}

struct snapshots snapshots_read(const struct image *image)
{
    struct listing listing = {.image = image};
    uint32_t copy = image->snapshots[1].addr &&
                    !btree_intact(image, image->snapshots[0],
                                  (struct block){.type = SNAPSHOTS, .level = ANY_LEVEL});

    btree_walk(image, image->snapshots[copy],
               &(struct scan){SNAPSHOTS, copy, on_snapshot, NULL, &listing});
    return listing.found;
}

struct view snapshot_view(const struct image *image, const char *name)
{
    struct snapshots all = snapshots_read(image);

    for (size_t i = 0; i < all.count; i++) {
        if (strcmp(all.at[i].name, name) == 0) {
            struct view view = all.at[i].view;
            free(all.at);
            return view;
        }
    }
    fail("%s: no such snapshot", name);
}
