#include "space/gaps.h"

#include "base/size.h"
#include "format/geometry.h"

/* A segment is worth emptying if that gains at least this share of what has to move. */
#define WORTHWHILE_SHARE 8U

/* A writer may be waiting for the result. */
#define MAX_PLAN_UNITS (256 * MIB / UNIT_BYTES)

struct segment {
    uint64_t used, gaps, free;
};

static struct segment measure_segment(const uint64_t *words, uint64_t group, size_t index)
{
    struct segment segment = {0};
    const size_t end = (index + 1) * SEGMENT_UNITS;
    for (size_t at = max_u64(index * SEGMENT_UNITS, group_fixed_units(group)); at < end;
         at += PAGE_UNITS) {
        const uint64_t used = (uint64_t)__builtin_popcount((uint8_t)(words[at / 64] >> at % 64));
        segment.used += used;
        segment.gaps += used ? PAGE_UNITS - used : 0;
        segment.free += PAGE_UNITS - used;
    }
    return segment;
}

static uint64_t count_segments(struct store *store)
{
    store_lock(store);
    const uint64_t length = get64(store->super.length);
    store_unlock(store);
    return length / SEGMENT_UNITS;
}

/* A group whose map is damaged counts as full. */
static int read_group(struct store *store, uint64_t group, uint64_t *words)
{
    store_lock(store);
    int err = freemap_peek(&store->space.map, group, words);
    store_unlock(store);
    if (!error_is_damage(err))
        return err;
    memset(words, 0xff, GROUP_WORDS * sizeof *words);
    return 0;
}

/* Calls `each` for the segments from the last to the first, until it returns nonzero. */
static int visit_segments(struct store *store,
                          int (*each)(void *context, uint64_t number, struct segment segment),
                          void *context)
{
    uint64_t words[GROUP_WORDS] = {0}, loaded = UINT64_MAX;
    for (uint64_t number = count_segments(store); number-- > 0;) {
        if (number / GROUP_SEGMENTS != loaded) {
            loaded = number / GROUP_SEGMENTS;
            TRY(read_group(store, loaded, words));
        }
        TRY(each(context, number, measure_segment(words, loaded, number % GROUP_SEGMENTS)));
    }
    return 0;
}

static int add_up(void *context, uint64_t number, struct segment segment)
{
    struct gaps *gaps = context;
    (void)number;
    gaps->free_units += segment.free;
    gaps->gap_units += segment.gaps;
    return 0;
}

int gaps_measure(struct store *store, struct gaps *gaps)
{
    *gaps = (struct gaps){0};
    return visit_segments(store, add_up, gaps);
}

struct planner {
    struct gap_plan *plan;
    uint64_t room_below, moving;
};

#define PLAN_IS_FULL 1

static int consider(void *context, uint64_t number, struct segment segment)
{
    struct planner *planner = context;
    planner->room_below -= min_u64(planner->room_below, segment.free);
    if (segment.gaps == 0 || segment.gaps * WORTHWHILE_SHARE < segment.used)
        return 0;
    planner->moving += segment.used;
    if (planner->moving > min_u64(planner->room_below, MAX_PLAN_UNITS))
        return PLAN_IS_FULL;
    planner->plan->frontier = number * SEGMENT_UNITS;
    return unit_set_add(&planner->plan->segments, number, 1);
}

int gaps_plan(struct store *store, struct gaps gaps, struct gap_plan *plan)
{
    *plan = (struct gap_plan){0};
    int err = visit_segments(store, consider, &(struct planner){plan, gaps.free_units, 0});
    return err == PLAN_IS_FULL ? 0 : err;
}
