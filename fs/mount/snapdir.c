#include "mount/snapdir.h"

#include "history/snapshot.h"

#define TOP_NAME ".btreefs"
#define LIST_NAME "snapshots"

/* Keys start above the offsets of "." and "..", as those of real entries do. */
#define FIRST_KEY (ORDINAL_MASK + 1)

int snapdir_getattr(struct volume *volume, inode_id id, struct attr *attr)
{
    if (!snapdir_owns(id))
        return attr_get(volume, id, attr);
    if (id != SNAPDIR_TOP && id != SNAPDIR_LIST)
        return -ESTALE;
    TRY(attr_get(volume, ROOT_ID, attr));
    attr->stat.st_ino = id;
    attr->stat.st_mode = S_IFDIR | 0555;
    attr->stat.st_nlink = 1; /* tells find(1) that subdirectories are not counted */
    attr->stat.st_size = attr->stat.st_blocks = 0;
    return 0;
}

int snapdir_lookup(struct volume *volume, inode_id dir, const char *name, struct attr *attr)
{
    if (strlen(name) > MAX_NAME)
        return -ENAMETOOLONG;
    if (dir == SNAPDIR_TOP)
        return strcmp(name, LIST_NAME) == 0 ? snapdir_getattr(volume, SNAPDIR_LIST, attr) : -ENOENT;
    if (dir == SNAPDIR_LIST) {
        struct snapshot_info info;
        TRY(snapshot_find(volume, name, &info));
        return attr_get(volume, inode_id_in(info.id, ROOT_INODE), attr);
    }
    int err = namespace_lookup(volume, dir, name, attr);
    return err == -ENOENT && dir == ROOT_ID && strcmp(name, TOP_NAME) == 0
               ? snapdir_getattr(volume, SNAPDIR_TOP, attr)
               : err;
}

bool snapdir_is_top(struct volume *volume, inode_id dir, const char *name)
{
    struct attr attr;
    return dir == ROOT_ID && strcmp(name, TOP_NAME) == 0 &&
           namespace_lookup(volume, dir, name, &attr) == -ENOENT;
}

int snapdir_parent(struct volume *volume, inode_id dir, inode_id *parent)
{
    if (snapdir_owns(dir))
        *parent = dir == SNAPDIR_TOP ? ROOT_ID : SNAPDIR_TOP;
    else if (snapdir_is_snapshot_root(dir))
        *parent = SNAPDIR_LIST;
    else
        return namespace_parent(volume, dir, parent);
    return 0;
}

int snapdir_list(struct volume *volume, inode_id dir, uint64_t after, bool with_attrs,
                 int (*each)(void *context, const struct listed *entry), void *context)
{
    if (!snapdir_owns(dir))
        return namespace_list(volume, dir, after, with_attrs, each, context);
    if (dir == SNAPDIR_TOP)
        return after >= FIRST_KEY ? 0
                                  : each(context, &(struct listed){.name = LIST_NAME,
                                                                   .key = FIRST_KEY,
                                                                   .id = SNAPDIR_LIST,
                                                                   .type = S_IFDIR});

    struct snapshot_info info = {
        .id = (uint32_t)min_u64(after - min_u64(after, FIRST_KEY), UINT32_MAX)};
    int err;
    while ((err = snapshot_next(volume, info.id, &info)) == 0)
        TRY(each(context, &(struct listed){.name = info.name,
                                           .key = FIRST_KEY + info.id,
                                           .id = inode_id_in(info.id, ROOT_INODE),
                                           .type = S_IFDIR}));
    return err == -ENOENT ? 0 : err;
}
