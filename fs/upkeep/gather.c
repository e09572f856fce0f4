#include "upkeep/gather.h"

#include "base/blocking.h"
#include "data/decoder.h"
#include "data/extent.h"
#include "inode/table.h"
#include "space/gaps.h"
#include "space/release.h"
#include "store/lease.h"

/* An image is tight once it can grow by less than this share. Gaps matter from the same share of
 * its free space on. */
#define SHARE 8U

/* Measuring reads 1/4032 of the image's length, so about that much has to change first. */
#define CHURN_SHARE 4096U

void gather_init(struct gather *gather)
{
    pthread_mutex_init(&gather->lock, NULL);
}

void gather_free(struct gather *gather)
{
    pthread_mutex_destroy(&gather->lock);
}

/* ---- Moving ---- */

/* The walk goes on with this page of the first inode above `after`. */
struct position {
    uint32_t after;
    uint64_t page;
    bool ended;
};

static int should_move(struct store *store, const struct gap_plan *plan,
                       const struct disk_extent *extent, bool *wanted)
{
    const uint64_t first = get64(extent->addr), last = first + extent_units(extent) - 1;
    *wanted = unit_set_has_any(&plan->segments, first / SEGMENT_UNITS, 1) ||
              unit_set_has_any(&plan->segments, last / SEGMENT_UNITS, 1);
    return *wanted ? release_would_free(store, extent, wanted) : 0;
}

/* Returns -ENOENT if it fits nowhere below the frontier. */
static int move_extent(struct volume *volume, const struct gap_plan *plan, struct inode *inode,
                       const struct extent *extent)
{
    struct store *store = &volume->store;
    const uint64_t from = get64(extent->disk.addr), units = extent_units(&extent->disk);
    uint8_t bytes[CHUNK_BYTES];
    uint64_t to;
    TRY(txn_take_data_below(store, units, plan->frontier, &to));
    TRY(decoder_read_stored(store, &extent->disk, bytes)); /* a bad read must not replace it */
    TRY(txn_write_data(store, to, 0, bytes, get32(extent->disk.stored)));
    TRY(txn_free_data(store, from, units, get64(extent->disk.birth)));
    struct extent moved = *extent;
    moved.disk.addr = put64(to);
    moved.disk.birth = put64(store->generation);
    TRY(extent_replace(store, inode, extent, &moved));
    return inode_write(volume, inode);
}

/* Finds the next extent to look at, or returns -ENOENT at the end of an inode. Advances `at` past
 * what it has tried, so that the walk can go on after damage. */
static int look(struct store *store, struct position *at, struct inode *inode,
                struct extent *extent)
{
    int err = table_next(store, at->after, false, inode);
    at->ended = err && err != ERR_RESTART;
    TRY(err);
    if (inode->number - 1 != at->after)
        *at = (struct position){.after = inode->number - 1};
    err = S_ISDIR(inode_mode(inode)) ? -ENOENT : extent_from(store, inode, at->page, extent);
    if (!err)
        at->page = extent_end_page(extent);
    else if (err != ERR_RESTART)
        *at = (struct position){.after = inode->number};
    return err;
}

/* Finds whatever is at `start` now, since the file may have changed. */
static int move_next(struct volume *volume, const struct gap_plan *plan, struct position start)
{
    struct inode inode;
    struct extent extent = {0};
    TRY(look(&volume->store, &start, &inode, &extent));
    bool wanted;
    TRY(should_move(&volume->store, plan, &extent.disk, &wanted));
    return wanted ? move_extent(volume, plan, &inode, &extent) : 0;
}

static int step(struct volume *volume, const struct gap_plan *plan, struct position *at)
{
    const struct position start = *at;
    struct inode inode;
    struct extent extent = {0};
    bool wanted = false;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query)) {
        *at = start;
        query.result = look(query.store, at, &inode, &extent);
        if (!query.result)
            query.result = should_move(query.store, plan, &extent.disk, &wanted);
    }
    /* The nodes above an extent that no snapshot holds are not held either, so the pages that a
     * move takes from the reserve all come back. */
    struct op op = {
        .volume = volume, .reserve = RESERVE_SOME, .upkeep = true, .result = query.result};
    while (wanted && !query.result && op_attempt(&op))
        op.result = move_next(volume, plan, start);
    return op.result == -ENOENT || error_is_damage(op.result) ? 0 : op.result;
}

static int carry_out(struct volume *volume, const struct gap_plan *plan)
{
    store_lock(&volume->store);
    space_search_anew(&volume->store.space);
    store_unlock(&volume->store);
    for (struct position at = {0}; !at.ended && !volume->gather->stop;)
        TRY(step(volume, plan, &at));
    return 0;
}

/* ---- Deciding ---- */

/* Returns false if the image has room to grow, or too little has changed to measure it again. */
static bool is_due(struct volume *volume, struct gather *gather)
{
    struct store *store = &volume->store;
    store_lock(store);
    const uint64_t length = get64(store->super.length), churn = store->space.map.churn,
                   shared = get64(store->roots.shared_generation);
    store_unlock(store);
    if (shared < gather->shared_generation) {
        gather->left_units = 0;
        gather->measured = false;
    }
    gather->shared_generation = shared;
    const uint64_t capacity = space_capacity(store->device, &store->super);
    if (store->failure || length + capacity / SHARE < capacity) {
        gather->unusable_units = 0;
        gather->measured = false;
        return false;
    }
    if (gather->measured && churn - gather->churn < max_u64(SEGMENT_UNITS, length / CHURN_SHARE))
        return false;
    gather->churn = churn;
    return true;
}

/* Until a round has shown otherwise, a snapshot is taken to hold the data around every gap. */
static int measure(struct volume *volume, struct gather *gather, struct gaps *gaps)
{
    TRY(gaps_measure(&volume->store, gaps));
    gather->left_units = min_u64(gather->left_units, gaps->gap_units);
    gather->unusable_units = gather->shared_generation ? gaps->gap_units : gather->left_units;
    return 0;
}

void gather_measure(struct volume *volume)
{
    struct gather *gather = volume->gather;
    blocking_lock(&gather->lock);
    if (is_due(volume, gather))
        measure(volume, gather, &(struct gaps){0});
    pthread_mutex_unlock(&gather->lock);
}

static int move_and_measure(struct volume *volume, struct gather *gather, struct gaps *gaps)
{
    struct gap_plan plan;
    int err = gaps_plan(&volume->store, *gaps, &plan);
    if (!err && plan.segments.count > 0)
        err = carry_out(volume, &plan);
    unit_set_free(&plan.segments);
    TRY(err == -ENOSPC ? 0 : err);
    TRY(store_commit(&volume->store));
    return measure(volume, gather, gaps);
}

/* They would hold whatever moves, and the pages that moving it takes from the reserve. */
static bool has_readers(struct volume *volume)
{
    return lease_is_held(volume->store.device, 0, UINT64_MAX);
}

static bool run_round(struct volume *volume, struct gather *gather)
{
    struct gaps gaps;
    if (gather->postponed && !has_readers(volume))
        gather->measured = gather->postponed = false;
    if (!is_due(volume, gather) || measure(volume, gather, &gaps) != 0)
        return false;
    gather->measured = true;
    gather->postponed = has_readers(volume);
    if (gather->postponed) {
        gather->unusable_units = gaps.gap_units;
        return false;
    }
    const uint64_t before = gaps.gap_units;
    if (before - gather->left_units < max_u64(SEGMENT_UNITS, gaps.free_units / SHARE) ||
        move_and_measure(volume, gather, &gaps) != 0)
        return false;
    const bool gained = gaps.gap_units + SEGMENT_UNITS <= before;
    gather->measured = !gained;
    if (!gained)
        gather->unusable_units = gather->left_units = gaps.gap_units;
    return gained;
}

bool gather_round(struct volume *volume)
{
    struct gather *gather = volume->gather;
    blocking_lock(&gather->lock);
    const bool gained = run_round(volume, gather);
    pthread_mutex_unlock(&gather->lock);
    return gained;
}
