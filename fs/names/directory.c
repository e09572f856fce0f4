#include "names/directory.h"

int directory_find(struct store *store, struct inode *dir, struct name name,
                   struct dirent_place *place)
{
    if (!S_ISDIR(inode_mode(dir)))
        return -ENOTDIR;
    if (name.length > MAX_NAME)
        return -ENAMETOOLONG;
    struct btree tree = inode_tree(store, dir, BLOCK_DIRECTORY);
    struct node_entry entry = {0};
    int err = name_find(&tree, name, &entry);
    *place = err ? (struct dirent_place){.key = entry.key} : dirent_place_of(entry);
    return err == -ENOENT ? 0 : err;
}

int directory_target(struct volume *volume, inode_id dir, struct dirent_place place,
                     struct inode *inode)
{
    if (place.inode == 0)
        return -ENOENT;
    int err = inode_read(volume, inode_id_in(inode_id_snapshot(dir), place.inode), inode);
    if (err)
        return err == -ESTALE ? ERR_STRUCTURE : err;
    if ((inode_mode(inode) & S_IFMT) != place.type || get32(inode->disk.links) == 0)
        return ERR_STRUCTURE;
    /* A directory answers to one entry only, so no walk from the root can loop or meet it twice. */
    if (S_ISDIR(place.type) &&
        (get32(inode->disk.parent) != (uint32_t)dir || get64(inode->disk.name_key) != place.key))
        return ERR_STRUCTURE;
    return 0;
}

/* `step` is 1 or -1. A directory's links are its name, its "." and each subdirectory's "..". */
static void count_name(struct volume *volume, struct inode *dir, uint64_t key, struct inode *inode,
                       int step)
{
    struct disk_inode *disk = &inode->disk;
    disk->parent = put32(get32(disk->parent) ^ dir->number);
    disk->name_key = put64(get64(disk->name_key) ^ key);
    disk->ctime = op_time(volume);
    add32(&disk->links, S_ISDIR(inode_mode(inode)) ? 2 * step : step);
    add32(&dir->disk.links, S_ISDIR(inode_mode(inode)) ? step : 0);
    add64(&dir->disk.size, step);
    if (!volume->keep_directory_times)
        dir->disk.mtime = dir->disk.ctime = disk->ctime;
}

int directory_attach(struct volume *volume, struct inode *dir, uint64_t key, struct name name,
                     struct inode *inode)
{
    if (!verify_name(name.text, name.length))
        return -EINVAL;
    if (get32(dir->disk.links) == 0)
        return -ENOENT;
    if (key == 0)
        return -ENOSPC;
    if (get32(inode->disk.links) >= INT32_MAX || get32(dir->disk.links) >= INT32_MAX)
        return -EMLINK;
    uint8_t value[MAX_VALUE];
    struct disk_dirent *dirent = (struct disk_dirent *)value;
    dirent->inode = put32(inode->number);
    dirent->type = (uint8_t)(inode_mode(inode) >> 12);
    memcpy(dirent->name, name.text, name.length);
    struct btree tree = inode_tree(&volume->store, dir, BLOCK_DIRECTORY);
    TRY(btree_insert(&tree, (struct node_entry){key, value, sizeof *dirent + name.length}));
    count_name(volume, dir, key, inode, 1);
    return 0;
}

int directory_detach(struct volume *volume, struct inode *dir, uint64_t key, struct inode *inode)
{
    struct btree tree = inode_tree(&volume->store, dir, BLOCK_DIRECTORY);
    if (inode_size(dir) == 0)
        return ERR_STRUCTURE;
    TRY(btree_remove(&tree, key));
    count_name(volume, dir, key, inode, -1);
    return 0;
}
