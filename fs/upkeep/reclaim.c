#include "upkeep/reclaim.h"

#include "format/refs.h"
#include "inode/pins.h"
#include "inode/table.h"
#include "space/deadlist.h"

static int free_data(void *context, struct data_ref ref)
{
    struct store *store = context;
    if (ref.file_bytes) {
        add64(&store->roots.live.data_bytes, -(int64_t)ref.file_bytes);
        add64(&store->roots.live.data_units, -(int64_t)ref.units);
    }
    return txn_free_data(store, get64(*ref.addr), ref.units, ref.birth);
}

static int free_subtree(void *context, struct disk_ptr *ptr, struct block_id id)
{
    struct store *store = context;
    struct disk_block block;
    TRY(store_copy_block(store, ptr, id, &block));
    TRY(txn_free_block(store, ptr, id.type));
    return refs_of_block(&block, &(struct ref_visitor){free_subtree, free_data, store});
}

static int reap(struct volume *volume, uint32_t number)
{
    struct store *store = &volume->store;
    struct inode inode;
    if (get32(store->roots.live.table.orphans) == 0 || pins_any(volume->pins, number))
        return 0;
    int err = table_read(store, &store->roots.live, number, &inode);
    if (err || get32(inode.disk.links) > 0 || number == ROOT_INODE)
        return err == -ENOENT ? 0 : err;
    TRY(refs_of_inode(&inode.disk, number, &(struct ref_visitor){free_subtree, free_data, store}));
    return table_write(store, &(struct inode){.number = number});
}

int reclaim_orphan(struct volume *volume, uint32_t number)
{
    struct op op = {.volume = volume, .reserve = RESERVE_SOME};
    while (op_attempt(&op))
        op.result = reap(volume, number);
    return op.result;
}

void reclaim_orphans(struct volume *volume)
{
    for (uint32_t number = 0;;) {
        store_lock_shared(&volume->store);
        int err = table_next_orphan(&volume->store, number, &number);
        store_unlock_shared(&volume->store);
        if (err || reclaim_orphan(volume, number) == -EROFS)
            return;
    }
}

int reclaim_sweep(struct volume *volume)
{
    struct store *store = &volume->store;
    struct disk_roots *roots = &store->roots;
    uint64_t generation = 0;
    store_lock_shared(store);
    bool pending = get64(roots->sweep_next) < get64(roots->sweep_end);
    int err = pending ? deadlist_holder(store, get64(roots->sweep_next), &generation) : 0;
    store_unlock_shared(store);

    while (pending && !err) {
        struct op op = {.volume = volume, .reserve = RESERVE_NONE};
        while (op_attempt(&op)) {
            op.result = deadlist_prune(store, &roots->sweep_next, get64(roots->sweep_end),
                                       generation, false);
            pending = get64(roots->sweep_next) < get64(roots->sweep_end);
        }
        err = op.result;
    }
    return err;
}
