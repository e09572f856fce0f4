#include "upkeep/reclaim.h"

#include "attr/xattr.h"
#include "data/extent.h"
#include "inode/pins.h"
#include "inode/table.h"
#include "space/deadlist.h"
#include "space/release.h"

/* The entries in a step. A step that lacks pages for the nodes that it copies takes fewer. */
#define STEP_ENTRIES 256U
#define SWEEP_ENTRIES 16U

/* Nobody waits for a freeing to end, so nothing else limits the threads that wait to begin one. */
#define MAX_RUNNING 4U

/* How far the freeing of an orphan has got. The keys only rise, so it ends on any image. */
struct progress {
    uint32_t number;
    bool shared_too; /* the first pass leaves what a snapshot holds */
    uint64_t page, xattr_key;
    unsigned budget;
    bool dropped; /* in this step */
    bool passed, freed;
};

static bool may_go(struct store *store, const struct progress *progress, le64 birth)
{
    return progress->shared_too || !release_is_shared(store, get64(birth));
}

/* These two return -ENOENT when nothing is left to look at. */

static int drop_extent(struct store *store, struct inode *inode, struct progress *progress)
{
    struct extent extent;
    if (S_ISDIR(inode_mode(inode)) || (inode->disk.layout == LAYOUT_TREE &&
                                       !may_go(store, progress, inode->disk.body.root.birth)))
        return -ENOENT;
    TRY(extent_from(store, inode, progress->page, &extent));
    progress->page = extent_end_page(&extent);
    if (!may_go(store, progress, extent.disk.birth))
        return 0;
    progress->dropped = true;
    TRY(txn_free_data(store, get64(extent.disk.addr), extent_units(&extent.disk),
                      get64(extent.disk.birth)));
    return extent_remove(store, inode, &extent);
}

static int drop_xattr(struct volume *volume, struct inode *inode, struct progress *progress)
{
    struct btree tree = inode_tree(&volume->store, inode, BLOCK_XATTRS);
    struct node_entry entry;
    struct disk_extent extent;
    if (!may_go(tree.store, progress, tree.root->birth))
        return -ENOENT;
    TRY(btree_at_or_after(&tree, progress->xattr_key, &entry));
    if (entry.key == UINT64_MAX)
        return ERR_STRUCTURE;
    progress->xattr_key = entry.key + 1;
    if (xattr_extent(&entry, &extent) && !may_go(tree.store, progress, extent.birth))
        return 0;
    progress->dropped = true;
    return xattr_drop_entry(volume, inode, entry);
}

static bool is_bare(const struct inode *inode)
{
    return ptr_is_null(&inode->disk.xattrs) &&
           (inode->disk.layout == LAYOUT_INLINE ||
            (inode->disk.layout == LAYOUT_TREE && ptr_is_null(&inode->disk.body.root)));
}

static int step(struct volume *volume, struct progress *progress)
{
    struct store *store = &volume->store;
    struct inode inode;
    int err =
        get32(store->roots.live.table.orphans) == 0 || pins_any(volume->pins, progress->number)
            ? -ENOENT
            : table_read(store, &store->roots.live, progress->number, &inode);
    progress->freed = err || get32(inode.disk.links) > 0 || inode.number == ROOT_INODE;
    if (progress->freed)
        return err == -ENOENT ? 0 : err;

    progress->dropped = false;
    for (unsigned i = 0; !err && i < progress->budget; i++)
        if ((err = drop_extent(store, &inode, progress)) == -ENOENT)
            err = drop_xattr(volume, &inode, progress);
    progress->passed = err == -ENOENT;
    TRY(progress->passed ? 0 : err);
    progress->freed = is_bare(&inode);
    if (progress->freed)
        return table_write(store, &(struct inode){.number = inode.number});
    return progress->dropped ? inode_write(volume, &inode) : 0;
}

static int run_pass(struct volume *volume, struct progress *progress)
{
    while (!progress->freed && !progress->passed) {
        /* Adding to the dead list takes pages for good, so it must leave the reserve alone. */
        struct op op = {.volume = volume,
                        .reserve = progress->shared_too ? RESERVE_ALL : RESERVE_SOME,
                        .upkeep = true};
        struct progress next = *progress;
        while (op_attempt(&op)) {
            next = *progress;
            op.result = step(volume, &next);
        }
        if (op.result == 0)
            *progress = next;
        else if (op.result != -ENOSPC || progress->shared_too || (progress->budget /= 4) == 0)
            return op.result;
    }
    return 0;
}

static int free_orphan(struct volume *volume, uint32_t number)
{
    struct progress progress = {.number = number, .budget = STEP_ENTRIES};
    volume->reclaim->running++;
    int err = run_pass(volume, &progress);
    if (!err && !progress.freed) {
        progress = (struct progress){.number = number, .shared_too = true, .budget = STEP_ENTRIES};
        err = run_pass(volume, &progress);
    }
    if (err == -ENOSPC)
        volume->reclaim->stalled = true;
    volume->reclaim->running--;
    return err == -ENOSPC ? 0 : err;
}

static void reclaim_each(struct volume *volume, bool until_stalled)
{
    volume->reclaim->stalled = false;
    for (struct inode orphan = {0}; !volume->store.failure;) {
        struct query query = {.store = &volume->store};
        while (query_attempt(&query))
            query.result = table_next(&volume->store, orphan.number, true, &orphan);
        if (query.result)
            return;
        if (!pins_any(volume->pins, orphan.number))
            free_orphan(volume, orphan.number);
        if (until_stalled && volume->reclaim->stalled)
            return;
    }
}

void reclaim_orphans(struct volume *volume)
{
    do
        reclaim_each(volume, false);
    while (atomic_exchange(&volume->reclaim->queued, false));
}

static void take_over_queued(struct volume *volume)
{
    if (volume->reclaim->queued && atomic_exchange(&volume->reclaim->queued, false))
        reclaim_orphans(volume);
}

/* The kernel forgets inodes by the thousand, and most have links. They need not wait for a writer.
 */
static bool may_be_orphan(struct store *store, uint32_t number)
{
    struct inode inode = {0};
    struct query query = {.store = store};
    while (query_attempt(&query)) {
        const struct disk_view *live = &store_roots(store)->live;
        /* An unlink that is under way checks the pins after it has ended. */
        query.result =
            get32(live->table.orphans) ? table_read(store, live, number, &inode) : -ENOENT;
    }
    return query.result ? query.result != -ENOENT : get32(inode.disk.links) == 0;
}

int reclaim_orphan(struct volume *volume, uint32_t number)
{
    struct reclaim *reclaim = volume->reclaim;
    if (!may_be_orphan(&volume->store, number))
        return 0;
    if (reclaim->running >= MAX_RUNNING) {
        reclaim->queued = true;
        if (reclaim->running >= MAX_RUNNING)
            return 0; /* one of them has yet to look at `queued` */
    }
    int err = free_orphan(volume, number);
    take_over_queued(volume);
    return err;
}

void reclaim_resume(struct volume *volume)
{
    /* Those that were left have given up their own space, and all wait for the same thing. */
    const bool running = volume->reclaim->running > 0;
    if (running || volume->reclaim->stalled)
        reclaim_each(volume, !running);
    take_over_queued(volume);
    if (volume->reclaim->unswept && pthread_mutex_trylock(&volume->snapshotting) == 0) {
        reclaim_sweep(volume);
        pthread_mutex_unlock(&volume->snapshotting);
    }
}

static bool sweep_is_pending(struct store *store)
{
    return get64(store_roots(store)->sweep_next) < get64(store_roots(store)->sweep_end);
}

static int sweep_step(struct store *store, uint64_t generation, unsigned budget)
{
    struct disk_roots *roots = &store->roots;
    for (; budget > 0 && sweep_is_pending(store); budget--)
        TRY(release_dead(store, &roots->sweep_next, get64(roots->sweep_end), generation, false));
    return 0;
}

int reclaim_sweep(struct volume *volume)
{
    struct store *store = &volume->store;
    uint64_t generation = 0;
    store_lock(store);
    bool pending = sweep_is_pending(store);
    int err = pending ? deadlist_holder(store, get64(store->roots.sweep_next), &generation) : 0;
    store_unlock(store);

    for (unsigned budget = SWEEP_ENTRIES; pending && !err;) {
        struct op op = {.volume = volume, .reserve = RESERVE_NONE, .upkeep = true};
        while (op_attempt(&op)) {
            op.result = sweep_step(store, generation, budget);
            pending = sweep_is_pending(store);
        }
        pending |= op.result != 0; /* the step was undone */
        err = op.result == -ENOSPC && (budget /= 4) > 0 ? 0 : op.result;
    }
    volume->reclaim->unswept = err != 0;
    return err;
}
