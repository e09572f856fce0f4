#include "tests/support/importer.h"

#include "data/bundle.h"
#include "inode/table.h"
#include "tests/support/must.h"
#include "volume/volume.h"

static int rewrite_tree(struct store *store, struct inode *inode, enum block_type type)
{
    const struct btree tree = inode_tree(store, inode, type);
    struct node_entry entry = {0};
    int err;
    for (uint64_t key = 0; (err = btree_at_or_after(&tree, key, &entry)) == 0;
         key = entry.key + 1) {
        uint8_t value[MAX_VALUE];
        entry.value = memcpy(value, entry.value, entry.size);
        TRY(btree_update(&tree, entry));
    }
    return err == -ENOENT ? 0 : err;
}

static int rewrite_inode(struct volume *volume, uint32_t after, struct inode *inode)
{
    struct store *store = &volume->store;
    TRY(table_next(store, after, false, inode));
    if (inode->disk.layout == LAYOUT_TREE)
        TRY(rewrite_tree(store, inode,
                         S_ISDIR(inode_mode(inode)) ? BLOCK_DIRECTORY : BLOCK_EXTENTS));
    TRY(rewrite_tree(store, inode, BLOCK_XATTRS));
    return inode_write(volume, inode);
}

int importer_pack(struct volume *volume, unsigned stride)
{
    struct op op = {0};
    volume->store.packing = !store_is_format1(&volume->store);
    for (struct inode inode = {0}; !op.result;) {
        const uint32_t after = inode.number + stride - 1;
        for (op = (struct op){.volume = volume, .reserve = RESERVE_ALL}; op_attempt(&op);)
            op.result = rewrite_inode(volume, after, &inode);
    }
    const int err = op.result == -ENOENT ? store_spill(&volume->store) : op.result;
    volume->store.packing = false;
    return err;
}

static int write_pieces(struct volume *volume, const struct step *step,
                        struct duplicates *duplicates, struct encoder *encoder)
{
    static struct bundle bundle;
    bundle_clear(&bundle);
    if (!store_is_format1(&volume->store))
        TRY(duplicates_load(duplicates, volume));
    for (size_t at = 0; at < step->size; at += step->flags) {
        const size_t size = min_u64(step->flags, step->size - at);
        bundle_add(&bundle, duplicates->slots ? duplicates : NULL,
                   memcpy(bundle_room(&bundle), step->bytes + at, size), size, step->offset + at);
    }
    TRY(bundle_encode(&bundle, encoder, volume_compression(volume)));
    for (size_t i = 0; i < bundle.count; i++)
        TRY(bundle_store(volume, &bundle.pieces[i], step->inode));
    return 0;
}

int importer_run(struct volume *volume, const struct step *step)
{
    struct duplicates duplicates = {0};
    struct encoder encoder = {0};
    TRY(volume_sync(volume));
    volume_set_batch(volume, true);
    int err = write_pieces(volume, step, &duplicates, &encoder);
    if (!err)
        err = importer_pack(volume, 1 + step->tag % 3);
    if (!err)
        err = volume_sync(volume);
    else
        store_discard(&volume->store);
    volume_set_batch(volume, false);
    duplicates_free(&duplicates);
    encoder_free(&encoder);
    return err;
}
