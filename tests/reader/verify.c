/* The whole image: who uses each unit, against the reference table and the free map. */
#include "reader.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum {
    DEAD_SIZE = 20,
    REFERENCE_SIZE = 12
};

struct unit {
    uint32_t references;
    bool exclusive; /* part of a block or an attribute's value */
    bool listed;    /* in the reference table */
};

struct audit {
    const struct image *image;
    struct unit *units;
    struct census census;
    uint64_t digest; /* of the entries in one copy of the snapshot tree */
};

static void claim(const struct audit *audit, uint64_t addr, uint64_t units, bool exclusive)
{
    for (uint64_t at = addr; !(at & IN_BASE) && at < addr + units; at++) {
        audit->units[at].references++;
        audit->units[at].exclusive |= exclusive;
    }
}

static void on_node(void *audit, struct pointer ptr)
{
    claim(audit, ptr.addr, ptr.units, true);
}

static void on_snapshot(void *context, const struct item *entry)
{
    struct audit *audit = context;
    audit->digest += XXH3_64bits_withSeed(entry->value, entry->size, entry->key);
}

static uint64_t audit_snapshot_tree(struct audit *audit, uint32_t copy)
{
    audit->digest = 0;
    btree_walk(audit->image, audit->image->snapshots[copy],
               &(struct scan){SNAPSHOTS, copy, on_snapshot, on_node, audit});
    return audit->digest;
}

static bool own_range(const struct image *image, uint64_t addr, uint64_t units)
{
    return !(addr & IN_BASE) && range_valid(image, addr, units);
}

static void on_dead(void *context, const struct item *entry)
{
    struct audit *audit = context;
    const uint8_t *bytes = entry->value;

    REQUIRE(entry->size == DEAD_SIZE && entry->key < audit->image->dead_next &&
                own_range(audit->image, u64_at(bytes), u32_at(bytes + 16)) &&
                u64_at(bytes + 8) >= 1 && u64_at(bytes + 8) <= entry->holder.birth,
            "dead entry %" PRIu64 " is malformed", entry->key);
    claim(audit, u64_at(bytes), u32_at(bytes + 16), false);
    audit->census.dead_entries++;
}

static void on_reference(void *context, const struct item *entry)
{
    struct audit *audit = context;
    const uint8_t *bytes = entry->value;

    REQUIRE(entry->size == REFERENCE_SIZE && own_range(audit->image, entry->key, u32_at(bytes)) &&
                u64_at(bytes + 4) >= 2,
            "the reference table's entry for unit %" PRIu64 " is malformed", entry->key);
    for (uint64_t at = entry->key; at < entry->key + u32_at(bytes); at++) {
        struct unit *unit = &audit->units[at];
        REQUIRE(!unit->listed, "the reference table lists unit %" PRIu64 " twice", at);
        REQUIRE(unit->references == u64_at(bytes + 4),
                "wrong reference count: unit %" PRIu64 " has %u, not %" PRIu64, at,
                unit->references, u64_at(bytes + 4));
        unit->listed = true;
    }
    audit->census.shared_ranges++;
}

static void audit_units(const struct audit *audit)
{
    uint8_t *used = allocate(map_bytes(audit->image), 1);

    for (uint64_t at = 0; at < audit->image->length; at++) {
        const struct unit *unit = &audit->units[at];
        REQUIRE(unit->references <= 1 || (unit->listed && !unit->exclusive),
                "unit %" PRIu64 " is used twice", at);
        used[at / 8] |= (uint8_t)((unit->references > 0) << at % 8);
    }
    verify_map(audit->image, used);
    free(used);
}

static void audit_origin(const struct image *image, struct snapshots own)
{
    const struct image *base = image->base;
    struct snapshots theirs = snapshots_read(base);
    uint8_t record[PAGE];

    REQUIRE(loose_read(image, BASE_RECORD, record) == 2, "a copy of the base's record is damaged");
    REQUIRE(image->version > 1 && base->hash_bits == image->hash_bits &&
                base->max_keys == image->max_keys,
            "the branch does not have the settings of its base");

    const struct snapshot *origin = theirs.at;
    while (origin->id != image->origin)
        origin++;
    REQUIRE(own.count > 0 && own.at->id == origin->id && own.at->generation >= origin->generation &&
                own.at->identity == origin->identity &&
                own.at->view.table.ptr.addr == (origin->view.table.ptr.addr | IN_BASE),
            "the first snapshot of the branch is not its origin");
    free(theirs.at);
}

struct census verify_image(const struct image *image)
{
    REQUIRE(image->usable_copies == SUPER_COPIES, "a copy of the superblock is damaged");

    struct audit audit = {.image = image, .units = allocate(image->length, sizeof *audit.units)};
    struct uses live = verify_view(image, &image->live, &audit.census);
    for (size_t i = 0; i < live.count; i++)
        claim(&audit, live.at[i].addr, live.at[i].units, live.at[i].end == 0);
    uint64_t digest = audit_snapshot_tree(&audit, 0);
    REQUIRE(image->version == 1 || audit_snapshot_tree(&audit, 1) == digest,
            "the copies of the snapshot tree differ");
    btree_walk(image, image->dead, &(struct scan){DEAD_LIST, 0, on_dead, on_node, &audit});
    btree_walk(image, image->references,
               &(struct scan){REFERENCES, 0, on_reference, on_node, &audit});

    struct snapshots snapshots = snapshots_read(image);
    verify_history(image, snapshots, live, &audit.census);
    if (image->base)
        audit_origin(image, snapshots);
    audit_units(&audit);

    uint8_t spare[SUPER_SIZE];
    audit.census.spare = spare_find(image, spare) && u64_at(spare + 64) == image->sequence;
    free(snapshots.at);
    free(audit.units);
    return audit.census;
}
