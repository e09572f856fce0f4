#include "inode/inode.h"

#include "inode/table.h"
#include "space/snaplist.h"

int inode_find_view(struct volume *volume, uint32_t snapshot, struct disk_view *view)
{
    if (snapshot == 0) {
        *view = store_roots(&volume->store)->live;
        return 0;
    }
    struct node_entry entry;
    int err = snaplist_find(&volume->store, snapshot, &entry);
    if (!err)
        *view = ((const struct disk_snapshot *)entry.value)->view;
    return err == -ENOENT ? -ESTALE : err;
}

int inode_read(struct volume *volume, inode_id id, struct inode *inode)
{
    struct disk_view view;
    TRY(inode_find_view(volume, inode_id_snapshot(id), &view));
    int err = table_read(&volume->store, &view, (uint32_t)id, inode);
    return err == -ENOENT ? -ESTALE : err;
}

int inode_read_live(struct volume *volume, inode_id id, struct inode *inode)
{
    return inode_id_snapshot(id) ? -EROFS : inode_read(volume, id, inode);
}

int inode_write(struct volume *volume, const struct inode *inode)
{
    return table_write(&volume->store, inode);
}

int inode_prepare(struct volume *volume, mode_t mode, struct inode *inode)
{
    struct disk_roots *roots = &volume->store.roots;
    struct disk_time now = op_time(volume);
    add32(&roots->last_inode_generation, 1);
    inode->disk = (struct disk_inode){.mode = put16((uint16_t)mode),
                                      .layout = S_ISDIR(mode) ? LAYOUT_TREE : LAYOUT_INLINE,
                                      .generation = roots->last_inode_generation,
                                      .atime = now,
                                      .mtime = now,
                                      .ctime = now};
    return table_lowest_free(&volume->store, &inode->number);
}
