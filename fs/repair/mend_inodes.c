/* Brings back an inode that is lost: from a snapshot, or afresh around the nodes that name it. */
#include "repair/mend.h"

#include "attr/attr.h"
#include "data/data.h"
#include "repair/older.h"
#include "repair/rebuild.h"

#include <unistd.h>

static int write_revived(struct repair *repair, uint32_t number, mode_t type)
{
    struct inode inode, root;
    TRY(inode_prepare(repair->volume, type | (S_ISDIR(type) ? 0700 : 0600), &inode));
    bool has_root = inode_read_live(repair->volume, ROOT_ID, &root) == 0;
    inode.number = number;
    inode.disk.layout = LAYOUT_TREE;
    inode.disk.links = put32(S_ISDIR(type) ? 2 : 1);
    inode.disk.uid = has_root ? root.disk.uid : put32(geteuid());
    inode.disk.gid = has_root ? root.disk.gid : put32(getegid());
    return inode_write(repair->volume, &inode);
}

int mend_revive(struct repair *repair, uint32_t number, mode_t type)
{
    MEND_STEP(repair, write_revived(repair, number, type));
    TRY(mend_note(repair, (struct problem){.kind = FIXED_INODE, .inode = number}));
    return rebuild_inode(repair,
                         (struct rebuild_order){.number = number, .body = true, .xattrs = true});
}

/* A lone stray that is lower than the snapshot's root is more likely what is left of a tree. */
static struct disk_ptr surviving_root(struct repair *repair, uint32_t number, struct inode old,
                                      enum block_type type)
{
    const struct stray *root = strays_root(repair, type, number);
    const struct disk_ptr *old_root = inode_tree(repair->store, &old, type).root;
    struct disk_block node;
    if (root && (type == BLOCK_XATTRS || old.disk.layout == LAYOUT_TREE) &&
        !ptr_is_null(old_root) &&
        store_copy_block(repair->store, old_root, (struct block_id){type, old.number, ANY_LEVEL},
                         &node) == 0 &&
        node.header.level > root->id.level)
        root = NULL;
    return root ? root->ptr : (struct disk_ptr){0};
}

/* Half a target is worse than none. */
static bool is_broken_link(struct repair *repair, struct inode inode)
{
    char target[MAX_SYMLINK + 1];
    struct query query = {.store = repair->store};
    while (S_ISLNK(inode_mode(&inode)) && query_attempt(&query))
        query.result = data_read_link(repair->volume, &inode, target);
    return error_is_damage(query.result);
}

static bool ends_in_hole(struct repair *repair, struct inode inode)
{
    const uint64_t pages = div_up(inode_size(&inode), PAGE_BYTES);
    if (!S_ISREG(inode_mode(&inode)) || inode.disk.layout == LAYOUT_INLINE || pages == 0)
        return false;
    struct extent last = {0};
    struct query query = {.store = repair->store};
    while (query_attempt(&query))
        query.result = extent_from(query.store, &inode, pages - 1, &last);
    return query.result ? query.result == -ENOENT : extent_end(&last) < inode_size(&inode);
}

static int write_restored(struct repair *repair, struct inode inode, bool is_copy)
{
    struct inode fresh;
    if (is_copy) {
        TRY(inode_prepare(repair->volume, inode_mode(&inode), &fresh));
        inode.disk.generation = fresh.disk.generation;
    }
    return inode_write(repair->volume, &inode);
}

int mend_restore(struct repair *repair, const struct older *older, uint32_t number)
{
    struct inode inode = {number, older->inode.disk};
    struct disk_inode *disk = &inode.disk;
    if (is_broken_link(repair, older->inode))
        return 0;
    const enum block_type type = mend_body_type(&inode);
    struct problem all = {.kind = FOUND_EXTENT_NODE, .length = inode_size(&inode)};
    if (disk->layout != LAYOUT_INLINE ||
        (S_ISREG(inode_mode(&inode)) && strays_first(repair, type, inode.number))) {
        const struct disk_ptr root = surviving_root(repair, number, older->inode, type);
        /* Its own tree has all that it holds, and gives the size too unless the file is sparse. */
        if (!ptr_is_null(&root)) {
            all.length = 0;
            if (!ends_in_hole(repair, older->inode))
                disk->size = put64(0);
        }
        disk->layout = LAYOUT_TREE;
        memset(&disk->body, 0, sizeof disk->body);
        disk->body.root = root;
    }
    disk->xattrs = surviving_root(repair, number, older->inode, BLOCK_XATTRS);
    disk->units = put64(0);
    MEND_STEP(repair, write_restored(repair, inode, number != older->inode.number));
    const struct rebuild_order order = {.number = inode.number,
                                        .body = true,
                                        .xattrs = true,
                                        .copy_data = number != older->inode.number,
                                        .source = older,
                                        .gaps = &all,
                                        .gaps_end = &all + 1};
    TRY(mend_note(repair, (struct problem){.kind = FIXED_OLDER_INODE,
                                           .inode = inode.number,
                                           .source = older->snapshot->id}));
    return rebuild_inode(repair, order);
}

/* Nodes name their owner, so a directory or a large file can outlive its inode. */
int mend_owners(struct repair *repair)
{
    const struct tally *root = survey_tally(&repair->survey, ROOT_INODE);
    if (!root || root->type != S_IFDIR >> 12)
        TRY(mend_revive(repair, ROOT_INODE, S_IFDIR));
    for (size_t i = 0; i < repair->strays.count; i++) {
        const struct stray *stray = &repair->strays.items[i];
        const struct block_id *id = &stray->id;
        struct attr attr;
        if ((id->type == BLOCK_DIRECTORY || id->type == BLOCK_EXTENTS) && stray->certain &&
            id->owner > ROOT_INODE && !survey_tally(&repair->survey, id->owner) &&
            attr_get(repair->volume, id->owner, &attr) == -ESTALE)
            TRY(mend_revive(repair, id->owner, id->type == BLOCK_DIRECTORY ? S_IFDIR : S_IFREG));
    }
    return 0;
}
