/* Frees inodes that have lost their last name, once nothing holds them. */
#include "format/refs.h"
#include "volume/table.h"

static int free_data(void *context, struct data_ref ref)
{
    struct store *store = context;
    if (ref.file_bytes) {
        add64(&store->roots.live.data_bytes, -(int64_t)ref.file_bytes);
        add64(&store->roots.live.data_units, -(int64_t)ref.units);
    }
    return data_free(store, get64(*ref.addr), ref.units, ref.birth);
}

static int free_subtree(void *context, struct disk_ptr *ptr, struct block_id id)
{
    struct store *store = context;
    struct disk_block block;
    TRY(block_copy(store, ptr, id, &block));
    TRY(block_free(store, ptr, id.type));
    return refs_of_block(&block, &(struct ref_visitor){free_subtree, free_data, store});
}

static int reap(struct volume *volume, uint32_t number)
{
    struct store *store = &volume->store;
    struct inode inode;
    if (get32(store->roots.live.table.orphans) == 0 || holds_any(&volume->holds, number))
        return 0;
    int err = table_read(store, &store->roots.live, number, &inode);
    if (err || get32(inode.disk.links) > 0 || number == ROOT_INODE)
        return err == -ENOENT ? 0 : err;
    TRY(refs_of_inode(&inode.disk, number, &(struct ref_visitor){free_subtree, free_data, store}));
    return table_write(store, &(struct inode){.number = number});
}

int orphan_reap(struct volume *volume, uint32_t number)
{
    struct op op = {.volume = volume, .reserve = RESERVE_SOME};
    while (op_attempt(&op))
        op.result = reap(volume, number);
    return op.result;
}

void orphan_reap_all(struct volume *volume)
{
    for (uint32_t number = 0;;) {
        store_lock_shared(&volume->store);
        int err = table_next_orphan(&volume->store, number, &number);
        store_unlock_shared(&volume->store);
        if (err || orphan_reap(volume, number) == -EROFS)
            return;
    }
}

void volume_hold(struct volume *volume, node_id node)
{
    if (node_snapshot(node) == 0 && volume->store.mode != STORE_READ)
        holds_add(&volume->holds, (uint32_t)node);
}

int volume_release(struct volume *volume, node_id node, uint64_t count)
{
    if (node_snapshot(node) != 0 || !holds_remove(&volume->holds, (uint32_t)node, count))
        return 0;
    int err = orphan_reap(volume, (uint32_t)node);
    return err == -EROFS ? 0 : err;
}
