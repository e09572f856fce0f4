/* The whole image: its views against the dead list, and all of them against the free map. */
#include "reader.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAP_ENTRY_SIZE = 16,
    TOP_ENTRIES = 8,
    DEAD_SIZE = 20
};

struct audit {
    const struct image *image;
    uint8_t *used; /* what the free map should mark */
    struct snapshot *snapshots;
    size_t count;

    const struct snapshot *holder; /* of the dead entries being read; NULL if they have none */
    uint8_t *held;
};

static void on_node(void *audit, uint64_t addr)
{
    units_claim(((struct audit *)audit)->used, addr, PAGE_UNITS);
}

static void on_snapshot(void *context, const struct item *entry)
{
    struct audit *audit = context;

    audit->snapshots = reallocarray(audit->snapshots, audit->count + 1, sizeof *audit->snapshots);
    REQUIRE(audit->snapshots, "out of memory");
    struct snapshot *snapshot = &audit->snapshots[audit->count++];
    snapshot_decode(entry, snapshot);
    REQUIRE(snapshot->id >= 1 && snapshot->id <= audit->image->last_snapshot &&
                snapshot->dead_start <= audit->image->dead_next &&
                (audit->count == 1 || (snapshot->generation > snapshot[-1].generation &&
                                       snapshot->dead_start >= snapshot[-1].dead_start)),
            "snapshot %" PRIu64 " is out of order", snapshot->id);
    REQUIRE(snapshot->dead_start <= audit->image->sweep_next ||
                snapshot->dead_start >= audit->image->sweep_end,
            "snapshot %" PRIu64 " starts within a deletion", snapshot->id);
}

static void on_dead(void *context, const struct item *entry)
{
    const struct audit *audit = context;
    const uint8_t *bytes = entry->value;

    REQUIRE(entry->size == DEAD_SIZE && entry->key < audit->image->dead_next &&
                range_valid(audit->image, u64_at(bytes), u32_at(bytes + 16)) &&
                u64_at(bytes + 8) >= 1 && u64_at(bytes + 8) <= entry->birth,
            "dead entry %" PRIu64 " is malformed", entry->key);
    units_claim(audit->used, u64_at(bytes), u32_at(bytes + 16));
}

static void on_held(void *context, const struct item *entry)
{
    const struct audit *audit = context;
    const uint8_t *bytes = entry->value;

    if (audit->holder && u64_at(bytes + 8) <= audit->holder->generation)
        units_claim(audit->held, u64_at(bytes), u32_at(bytes + 16));
    else
        REQUIRE(entry->key >= audit->image->sweep_next && entry->key < audit->image->sweep_end,
                "dead entry %" PRIu64 " belongs to nothing", entry->key);
}

static void read_held(struct audit *audit, const struct snapshot *holder, uint64_t end)
{
    uint64_t start = holder ? holder->dead_start : 0;

    audit->holder = holder;
    memset(audit->held, 0, units_size(audit->image));
    if (start < end)
        btree_range(audit->image, audit->image->dead, start, end - 1,
                    &(struct scan){DEAD_LIST, 0, on_held, NULL, audit});
}

/*
 * `later` starts as what the live view reaches, and gains each snapshot's, newest first. One that
 * is marked as damaged cannot be walked, so the dead list is believed about it.
 */
static void audit_snapshots(struct audit *audit, uint8_t *later)
{
    const struct image *image = audit->image;
    uint64_t end = image->dead_next;

    for (size_t i = audit->count; i-- > 0;) {
        const struct snapshot *snapshot = &audit->snapshots[i];
        read_held(audit, snapshot, end);
        end = snapshot->dead_start;
        if (snapshot->damaged) {
            for (size_t at = 0, size = units_size(image); at < size; at++)
                later[at] |= audit->held[at];
            continue;
        }
        uint8_t *reached = verify_view(image, &snapshot->view);
        for (size_t at = 0, size = units_size(image); at < size; at++) {
            REQUIRE(audit->held[at] == (reached[at] & ~later[at]),
                    "the dead list is wrong about snapshot %" PRIu64 " near unit %zu", snapshot->id,
                    8 * at);
            later[at] |= reached[at];
        }
        free(reached);
    }
    read_held(audit, NULL, end);
}

static uint64_t bits_set(const uint8_t *bytes, size_t size)
{
    uint64_t count = 0;
    for (size_t at = 0; at < size; at += 8)
        count += (uint64_t)__builtin_popcountll(u64_at(bytes + at));
    return count;
}

static uint64_t groups_covered(int level)
{
    return level == 0 ? 1 : MAP_FANOUT * groups_covered(level - 1);
}

/* Checks the block that a map entry describes. Returns the units marked in or below it. */
static uint64_t audit_map(const struct audit *audit, const uint8_t *entry, int level,
                          uint64_t position)
{
    uint64_t group = position * groups_covered(level), marked = 0;
    uint32_t used = u32_at(entry + 8), counted = 0;

    if (used == 0)
        return 0;
    REQUIRE(entry[12] <= 1 && group * GROUP_UNITS < audit->image->length,
            "a map entry is malformed");
    uint64_t page = 2 * (uint64_t)level + entry[12] + (group == 0 ? 2 : 0);
    struct pointer home = {.addr = group * GROUP_UNITS + page * PAGE_UNITS, .sum = u64_at(entry)};
    struct block block = {.type = FREE_MAP, .owner = (uint32_t)position, .level = level};
    const uint8_t *body = block.bytes + BODY;

    block_read(audit->image, home, &block);
    if (level == 0) {
        REQUIRE(memcmp(body, audit->used + group * BODY_SIZE, BODY_SIZE) == 0,
                "the free map is wrong about group %" PRIu64, group);
        marked = counted = (uint32_t)bits_set(body, BODY_SIZE);
    }
    for (size_t i = 0; level > 0 && i < MAP_FANOUT; i++) {
        const uint8_t *below = body + i * MAP_ENTRY_SIZE;
        marked += audit_map(audit, below, level - 1, position * MAP_FANOUT + i);
        counted += u32_at(below + 8) != 0;
    }
    REQUIRE(counted == used, "a map entry has the wrong count");
    return marked;
}

void verify_image(const struct image *image)
{
    REQUIRE(image->usable_copies == SUPER_COPIES, "a copy of the superblock is damaged");

    struct audit audit = {.image = image, .used = units_new(image), .held = units_new(image)};
    uint8_t *live = verify_view(image, &image->live);

    memcpy(audit.used, live, units_size(image));
    btree_walk(image, image->snapshots, &(struct scan){SNAPSHOTS, 0, on_snapshot, on_node, &audit});
    btree_walk(image, image->dead, &(struct scan){DEAD_LIST, 0, on_dead, on_node, &audit});
    REQUIRE(image->shared_generation ==
                (audit.count ? audit.snapshots[audit.count - 1].generation : 0),
            "shared_generation is not that of the newest snapshot");
    REQUIRE(image->sweep_end <= image->dead_next, "a deletion ends beyond the dead list");
    audit_snapshots(&audit, live);

    int top = 0;
    while (image->length > TOP_ENTRIES * groups_covered(top) * GROUP_UNITS)
        top++;
    uint64_t marked = 0;
    for (size_t i = 0; i < TOP_ENTRIES; i++)
        marked += audit_map(&audit, image->map + i * MAP_ENTRY_SIZE, top, i);
    REQUIRE(marked == image->used && marked == bits_set(audit.used, units_size(image)),
            "the free map has the wrong total");

    free(live);
    free(audit.used);
    free(audit.held);
    free(audit.snapshots);
}
