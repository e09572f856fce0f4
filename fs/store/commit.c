/*
 * The commit protocol.
 *
 * 1. Seal, while writers wait: sum the dirty blocks bottom up, and open the next generation.
 * 2. Write them and the free map, then flush. All of it lies where the last commit has nothing, so
 *    a crash leaves that commit.
 * 3. Write two copies of the superblock over the commit before last, and the spare, then flush. A
 *    crash leaves the last commit or this one.
 * 4. Ask whether the last commit has readers. Under the lock, release the space that this commit
 *    freed, or hold it for them.
 */
#include "store/store.h"

#include "base/blocking.h"
#include "store/lease.h"
#include "store/seal.h"

#include <stdlib.h>

#define PAGES_PER_WRITE 256

struct commit {
    struct store *store;
    buffer_array buffers;
    struct packer packer;
    block_array map_blocks;
    range_array freed;
    struct hold_commit last;
    struct disk_super super;
    struct spare_place spare;
};

static int seal_commit(struct commit *commit)
{
    struct store *store = commit->store;
    TRY(seal_generation(store, &commit->buffers, &commit->packer));
    TRY(hold_prepare(&store->space, &store->super, &commit->last));
    store->committed = store->generation - 1;
    store->changed = false;
    unit_set_free(&store->shared_lately);
    commit->freed = store->space.deferred;
    store->space.deferred = (range_array){0};
    store->space.deferred_units = 0;

    struct disk_super *super = &store->super;
    add64(&super->sequence, 1);
    super->generation = put64(store->committed);
    roots_store(super, &store->roots);
    const struct latch_ticket ticket = latch_pause();
    int err = freemap_seal(&store->space.map, super, &commit->map_blocks);
    commit->spare = spare_begin(store);
    latch_resume(ticket);
    TRY(err);
    commit->super = *super;
    return verify_super(super) ? 0 : ERR_STRUCTURE;
}

struct page {
    uint64_t addr;
    struct disk_block *block;
};

static int by_address(const void *a, const void *b)
{
    return compare_u64(((const struct page *)a)->addr, ((const struct page *)b)->addr);
}

static int write_pages(struct device *device, const struct page *pages, size_t count)
{
    for (size_t first = 0, run; first < count; first += run) {
        struct iovec parts[PAGES_PER_WRITE];
        for (run = 0; run < PAGES_PER_WRITE && first + run < count &&
                      pages[first + run].addr == pages[first].addr + run * PAGE_UNITS;
             run++) {
            if (!verify_block(pages[first + run].block))
                return ERR_STRUCTURE;
            parts[run] = (struct iovec){pages[first + run].block, PAGE_BYTES};
        }
        TRY(device_write_parts(device, parts, (int)run, pages[first].addr * UNIT_BYTES));
    }
    return 0;
}

static int write_blocks(struct commit *commit)
{
    const size_t sealed = commit->buffers.count, all = sealed + commit->map_blocks.count;
    TRY(packer_write(&commit->packer));
    struct page *pages = malloc((all + 1) * sizeof *pages);
    if (!pages)
        return -ENOMEM;
    size_t count = 0;
    for (size_t i = 0; i < all; i++) {
        struct disk_block *block =
            i < sealed ? &commit->buffers.items[i]->block : &commit->map_blocks.items[i - sealed];
        if (get64(block->header.addr) >> PACKED_SHIFT == 0)
            pages[count++] = (struct page){get64(block->header.addr), block};
    }
    array_sort(pages, count, sizeof *pages, by_address);
    int err = write_pages(commit->store->device, pages, count);
    free(pages);
    return err;
}

static int write_commit(struct commit *commit)
{
    struct store *store = commit->store;
    TRY(write_blocks(commit));
    TRY(device_flush(store->device));
    uint64_t sequence = get64(commit->super.sequence);
    unsigned copies = super_copies(sequence);
    if (sequence == 1)
        copies |= super_copies(0); /* a new image */
    TRY(spare_write(store, commit->spare, &commit->super));
    TRY(super_store(store->device, &commit->super, copies));
    commit->last.has_readers = lease_is_held(store->device, sequence - 1, sequence - 1);
    return 0;
}

/* Needs the lock. After a failure the blocks stay in the cache, so that reads go on working. */
static int finish(struct commit *commit, int err)
{
    struct store *store = commit->store;
    for (size_t i = 0; i < commit->buffers.count; i++)
        if (!err || commit->buffers.items[i]->state == BUFFER_DROPPED)
            cache_mark_written(&store->cache, commit->buffers.items[i]);
    if (err) {
        store_fail(store, err);
    } else {
        const struct latch_ticket ticket = latch_pause();
        if (get64(commit->super.sequence) > 0) /* not a spill */
            store_fail(store, hold_release(&store->space, &commit->last, &commit->freed));
        freemap_shed(&store->space.map);
        latch_resume(ticket);
    }
    packer_free(&commit->packer);
    ARRAY_FREE(&commit->buffers);
    ARRAY_FREE(&commit->map_blocks);
    ARRAY_FREE(&commit->freed);
    ARRAY_FREE(&commit->last.copies);
    return err;
}

static void run_commit(struct store *store)
{
    struct commit commit = {.store = store};
    store_lock(store);
    store_fail(store, presence_check(&store->presence, store->device));
    if (store->changed) {
        int err = seal_commit(&commit);
        if (!err) {
            store_unlock(store);
            err = write_commit(&commit);
            store_lock(store);
        }
        if (finish(&commit, err) == 0) {
            spare_end(store, commit.spare);
            store->commit_id = get64(commit.super.sum);
            presence_expect(&store->presence, &commit.super);
            if (!store->failure)
                hold_save(&store->space, store->commit_id);
            store_fail(store, presence_check(&store->presence, store->device));
        }
    }
    store_unlock(store);
}

/* Returns true when it is the caller's turn, or false once a commit that began after the call has
 * ended. A spill goes first, or a stream of commits would keep it out. */
static bool await_turn(struct commit_queue *queue, bool to_commit)
{
    blocking_announce();
    pthread_mutex_lock(&queue->lock);
    const uint64_t wanted = to_commit ? queue->begun + 1 : UINT64_MAX;
    queue->spills_waiting += !to_commit;
    while ((queue->busy || (to_commit && queue->spills_waiting > 0)) && queue->ended < wanted)
        pthread_cond_wait(&queue->turn, &queue->lock);
    queue->spills_waiting -= !to_commit;
    const bool mine = queue->ended < wanted;
    queue->busy |= mine;
    queue->begun += mine && to_commit;
    pthread_mutex_unlock(&queue->lock);
    return mine;
}

static void end_turn(struct commit_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->busy = false;
    queue->ended = queue->begun;
    pthread_cond_broadcast(&queue->turn);
    pthread_mutex_unlock(&queue->lock);
}

int store_commit(struct store *store)
{
    if (store->mode != STORE_READ && await_turn(&store->commits, true)) {
        run_commit(store);
        end_turn(&store->commits);
    }
    return store->failure;
}

int store_spill_then(struct store *store, int (*step)(void *context), void *context)
{
    if (store->mode == STORE_READ)
        return -EROFS;
    struct commit commit = {.store = store};
    await_turn(&store->commits, false);
    store_lock(store);
    int err = seal_generation(store, &commit.buffers, &commit.packer);
    const bool harmless = err == -ENOSPC;
    if (!err) {
        const struct latch_ticket ticket = latch_pause();
        err = write_blocks(&commit);
        latch_resume(ticket);
    }
    finish(&commit, harmless ? 0 : err);
    if (!err && step)
        err = step(context);
    store_unlock(store);
    end_turn(&store->commits);
    return err;
}

int store_spill(struct store *store)
{
    return store_spill_then(store, NULL, NULL);
}

int store_between_commits(struct store *store, int (*step)(struct store *store))
{
    struct commit_queue *queue = &store->commits;
    pthread_mutex_lock(&queue->lock);
    const bool idle = !queue->busy;
    queue->busy = true;
    pthread_mutex_unlock(&queue->lock);
    if (!idle)
        return 0;
    const int err = step(store);
    end_turn(queue);
    return err;
}
