/* Each snapshot, against the next view and against the dead entries that belong to it. */
#include "reader.h"

#include <inttypes.h>
#include <stdlib.h>

struct step {
    const struct image *image;
    const struct snapshot *snapshot; /* NULL for the entries that belong to none */

    /*
     * What the snapshot has, less what the next view keeps and what its entries cover: zero in the
     * end. A range adds its weight at its start and takes it off at its end.
     */
    uint64_t *edges;
};

/* The weight depends on the birth, so that an entry with another birth does not cancel it. */
static void weigh(const struct step *step, struct use use, int sign)
{
    uint64_t weight = (use.birth * use.birth * UINT64_C(0x9e3779b97f4a7c15) + 1) * (uint64_t)sign;

    if (!(use.addr & IN_BASE)) {
        step->edges[use.addr] += weight;
        step->edges[use.addr + use.units] -= weight;
    }
}

static void on_dead(void *context, const struct item *entry)
{
    const struct step *step = context;
    const uint8_t *bytes = entry->value;
    struct use use = {
        .addr = u64_at(bytes), .birth = u64_at(bytes + 8), .units = u32_at(bytes + 16)};

    if (!step->snapshot || use.birth > step->snapshot->generation)
        REQUIRE(entry->key >= step->image->sweep_next && entry->key < step->image->sweep_end,
                "dead entry %" PRIu64 " belongs to nothing", entry->key);
    else
        weigh(step, use, -1);
}

static void read_dead(struct step *step, uint64_t end)
{
    uint64_t start = step->snapshot ? step->snapshot->dead_start : 0;

    if (start < end)
        btree_range(step->image, step->image->dead, start, end - 1,
                    &(struct scan){DEAD_LIST, 0, on_dead, NULL, step});
}

/* Extents that overlap in a file are equal, and so are other uses with one address. */
static int by_place(const void *a, const void *b)
{
    const struct use *left = a, *right = b;

    if (left->inode != right->inode)
        return left->inode < right->inode ? -1 : 1;
    if (left->end == 0 && right->end == 0)
        return (left->addr > right->addr) - (left->addr < right->addr);
    return (left->start >= right->end) - (left->end <= right->start);
}

static bool part_of(const struct use *part, const struct use *whole)
{
    return part->birth == whole->birth && part->start >= whole->start && part->end <= whole->end &&
           (part->addr - whole->addr) * UNIT + part->offset - whole->offset ==
               part->start - whole->start;
}

static void compare(const struct step *step, struct uses own, struct uses next)
{
    uint64_t id = step->snapshot->id;

    qsort(own.at, own.count, sizeof *own.at, by_place);
    for (size_t i = 0; i < own.count; i++)
        weigh(step, own.at[i], 1);
    for (const struct use *kept = next.at; kept < next.at + next.count; kept++) {
        if (kept->birth > step->snapshot->generation)
            continue;
        const struct use *whole = bsearch(kept, own.at, own.count, sizeof *own.at, by_place);
        REQUIRE(whole && part_of(kept, whole),
                "snapshot %" PRIu64 " lacks what the next view keeps at address %" PRIu64, id,
                kept->addr);
        weigh(step, *kept, -1);
    }
    for (uint64_t unit = 0; unit < step->image->length; unit++)
        REQUIRE(step->edges[unit] == 0,
                "the dead list is wrong about snapshot %" PRIu64 " at unit %" PRIu64, id, unit);
}

static void check_order(const struct image *image, struct snapshots all)
{
    struct snapshot before = {0};

    for (size_t i = 0; i < all.count; before = all.at[i++]) {
        const struct snapshot *snapshot = &all.at[i];
        REQUIRE(snapshot->id >= 1 && snapshot->id <= image->last_snapshot &&
                    snapshot->generation > before.generation &&
                    snapshot->dead_start >= before.dead_start &&
                    snapshot->dead_start <= image->dead_next,
                "snapshot %" PRIu64 " is out of order", snapshot->id);
        REQUIRE(snapshot->dead_start <= image->sweep_next ||
                    snapshot->dead_start >= image->sweep_end,
                "snapshot %" PRIu64 " starts within a deletion", snapshot->id);
    }
    REQUIRE(image->shared_generation == before.generation,
            "shared_generation is not that of the newest snapshot");
    REQUIRE(image->sweep_end <= image->dead_next, "a deletion ends beyond the dead list");
}

void verify_history(const struct image *image, struct snapshots snapshots, struct uses live,
                    struct census *census)
{
    struct uses next = live;
    uint64_t end = image->dead_next;

    check_order(image, snapshots);
    for (size_t i = snapshots.count; i-- > 0;) {
        const struct snapshot *snapshot = &snapshots.at[i];
        struct step step = {image, snapshot, allocate(image->length + 1, sizeof *step.edges)};
        struct uses own = {0};

        read_dead(&step, end);
        end = snapshot->dead_start;
        if (!snapshot->damaged)
            own = verify_view(image, &snapshot->view, census);
        if (own.at && next.at)
            compare(&step, own, next);
        census->identities += snapshot->stores_identity;
        free(step.edges);
        free(next.at);
        next = own;
    }
    free(next.at);
    read_dead(&(struct step){.image = image}, end);
}
