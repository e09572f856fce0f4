/*
 * Whatever happens to a name also changes its inode, so comparing the two inode tables finds it
 * all, and there equal pointers mean equal subtrees. The paths of the changed inodes, and of all
 * below a directory that moved, are then collected on both sides and matched.
 */
#include "history/diff.h"

#include "inode/table.h"
#include "names/path.h"
#include "names/walk.h"
#include "store/unit_set.h"

#include <stdlib.h>

struct changed {
    uint32_t inode;
    bool relocated; /* a directory that the other side lacks, or has elsewhere */
};

struct side {
    uint32_t snapshot;
    struct disk_view view;
    ARRAY(struct changed) changed;
    struct unit_set
        pending; /* changed inodes, as a set of numbers, whose paths are not known yet */
};

struct named {
    char *path;
    uint32_t inode;
    unsigned side;
};

struct diff {
    struct volume *volume;
    struct side sides[2];
    ARRAY(struct named) names;
    unsigned side; /* being named */
    path_buffer path;
    size_t prefix;   /* of `path`, during a walk */
    bool whole_tree; /* the walk is looking for the names of pending files */
};

/* Byte for byte: an inode has no padding, and the rest of its body is zero. */
static bool same_inode(const void *one, const void *other)
{
    return memcmp(one, other, sizeof(struct disk_inode)) == 0;
}

static int compare_slots(struct diff *diff, uint32_t number, const struct disk_inode *slots[2])
{
    if (same_inode(slots[0], slots[1]))
        return 0;
    bool stayed = get32(slots[0]->generation) == get32(slots[1]->generation) &&
                  get32(slots[0]->parent) == get32(slots[1]->parent) &&
                  get64(slots[0]->name_key) == get64(slots[1]->name_key);
    for (unsigned i = 0; i < 2; i++) {
        if (get16(slots[i]->mode) == 0 || get32(slots[i]->links) == 0)
            continue;
        TRY(ARRAY_PUSH(&diff->sides[i].changed,
                       (struct changed){number, S_ISDIR(get16(slots[i]->mode)) && !stayed}));
        TRY(unit_set_add(&diff->sides[i].pending, number, 1));
    }
    return 0;
}

/* A table that is lower than `level` counts as the first child of an otherwise empty block. */
static int load(struct diff *diff, unsigned side, const struct disk_ptr *ptr, uint32_t position,
                unsigned level, struct disk_block *block)
{
    if (!ptr_is_null(ptr) && level <= diff->sides[side].view.height)
        return store_copy_block(&diff->volume->store, ptr,
                                (struct block_id){BLOCK_TABLE, position, level}, block);
    memset(block, 0, sizeof *block);
    block->branches[0].ptr = ptr_is_null(ptr) ? (struct disk_ptr){0} : *ptr;
    return 0;
}

static int compare_blocks(struct diff *diff, const struct disk_ptr *old, const struct disk_ptr *new,
                          uint32_t position, unsigned level)
{
    if (memcmp(old, new, sizeof *old) == 0)
        return 0;
    struct disk_block blocks[2];
    TRY(load(diff, 0, old, position, level, &blocks[0]));
    TRY(load(diff, 1, new, position, level, &blocks[1]));
    for (uint32_t i = 0; level > 0 && i < TABLE_FANOUT; i++)
        TRY(compare_blocks(diff, &blocks[0].branches[i].ptr, &blocks[1].branches[i].ptr,
                           position * TABLE_FANOUT + i, level - 1));
    for (uint32_t i = 0; level == 0 && i < TABLE_SLOTS; i++)
        TRY(compare_slots(
            diff, position * TABLE_SLOTS + i + 1,
            (const struct disk_inode *[]){&blocks[0].inodes[i], &blocks[1].inodes[i]}));
    return 0;
}

static int compare_tables(struct diff *diff)
{
    const struct disk_view *old = &diff->sides[0].view, *new = &diff->sides[1].view;
    for (unsigned i = 0; i < 2; i++)
        TRY(inode_find_view(diff->volume, diff->sides[i].snapshot, &diff->sides[i].view));
    return compare_blocks(diff, &old->table.ptr, &new->table.ptr, 0,
                          (unsigned)max_u64(old->height, new->height));
}

static int add_name(struct diff *diff, uint32_t inode)
{
    TRY(ARRAY_RESERVE(&diff->names, 1));
    char *path = strdup(diff->path.items);
    if (!path)
        return -ENOMEM;
    diff->names.items[diff->names.count++] = (struct named){path, inode, diff->side};
    return 0;
}

static int on_walk(void *context, const struct walk_entry *entry)
{
    struct diff *diff = context;
    struct unit_set *pending = &diff->sides[diff->side].pending;
    if (entry->event != WALK_ENTRY)
        return entry->error;
    uint32_t inode = (uint32_t)entry->attr.stat.st_ino;
    if (diff->whole_tree && !unit_set_has_any(pending, inode, 1))
        return 0;
    if (S_ISDIR(entry->attr.stat.st_mode) || entry->attr.stat.st_nlink == 1)
        unit_set_remove(pending, inode, 1);
    TRY(path_append(&diff->path, diff->prefix, entry->path + 1, entry->path_length - 1));
    return add_name(diff, inode);
}

static int name_side(struct diff *diff)
{
    struct side *side = &diff->sides[diff->side];
    diff->whole_tree = false;
    for (size_t i = 0; i < side->changed.count; i++) {
        const struct changed *changed = &side->changed.items[i];
        inode_id id = inode_id_in(side->snapshot, changed->inode);
        int err = unit_set_has_any(&side->pending, changed->inode, 1)
                      ? path_of(diff->volume, id, &diff->path)
                      : -EMLINK;
        if (err == -EMLINK)
            continue;
        TRY(err ? err : add_name(diff, changed->inode));
        unit_set_remove(&side->pending, changed->inode, 1);
        diff->prefix = changed->inode == ROOT_INODE ? 0 : diff->path.count;
        if (changed->relocated)
            TRY(walk_tree(diff->volume, id, on_walk, diff));
    }
    /* What is left has several names, and only a walk finds those. */
    diff->whole_tree = true;
    diff->prefix = 0;
    return side->pending.count
               ? walk_tree(diff->volume, inode_id_in(side->snapshot, ROOT_INODE), on_walk, diff)
               : 0;
}

static int by_path(const void *left, const void *right)
{
    const struct named *a = left, *b = right;
    int order = strcmp(a->path, b->path);
    return order ? order : compare_u64(a->side, b->side);
}

static int differs(struct diff *diff, const uint32_t numbers[2], bool *different)
{
    struct inode inodes[2];
    struct store *store = &diff->volume->store;
    store_lock(store);
    int err = table_read(store, &diff->sides[0].view, numbers[0], &inodes[0]);
    if (!err)
        err = table_read(store, &diff->sides[1].view, numbers[1], &inodes[1]);
    store_unlock(store);
    TRY(err);
    for (unsigned i = 0; i < 2; i++) {
        const struct disk_inode all = inodes[i].disk;
        struct disk_inode *kept = &inodes[i].disk;
        *kept = (struct disk_inode){
            .mode = all.mode, .uid = all.uid, .gid = all.gid, .xattrs = all.xattrs};
        if (!S_ISDIR(get16(all.mode))) {
            kept->size = all.size;
            kept->mtime = all.mtime;
            kept->body = all.body;
        }
    }
    *different = !same_inode(&inodes[0].disk, &inodes[1].disk);
    return 0;
}

static int match_names(struct diff *diff,
                       int (*each)(void *context, enum change change, const char *path),
                       void *context)
{
    ARRAY_SORT(&diff->names, by_path);
    for (size_t i = 0; i < diff->names.count;) {
        const char *path = diff->names.items[i].path;
        uint32_t numbers[2] = {0};
        for (; i < diff->names.count && strcmp(diff->names.items[i].path, path) == 0; i++)
            numbers[diff->names.items[i].side] = diff->names.items[i].inode;
        bool different = true;
        if (numbers[0] && numbers[1])
            TRY(differs(diff, numbers, &different));
        if (different)
            TRY(each(context,
                     !numbers[0]   ? CHANGE_ADDED
                     : !numbers[1] ? CHANGE_REMOVED
                                   : CHANGE_MODIFIED,
                     path));
    }
    return 0;
}

int diff_trees(struct volume *volume, uint32_t from, uint32_t to,
               int (*each)(void *context, enum change change, const char *path), void *context)
{
    struct diff diff = {.volume = volume, .sides = {{.snapshot = from}, {.snapshot = to}}};
    store_lock(&volume->store); /* too long a walk to start again */
    int err = compare_tables(&diff);
    store_unlock(&volume->store);
    for (; !err && diff.side < 2; diff.side++)
        err = name_side(&diff);
    if (!err)
        err = match_names(&diff, each, context);

    for (unsigned i = 0; i < 2; i++) {
        ARRAY_FREE(&diff.sides[i].changed);
        unit_set_free(&diff.sides[i].pending);
    }
    for (size_t i = 0; i < diff.names.count; i++)
        free(diff.names.items[i].path);
    ARRAY_FREE(&diff.names);
    ARRAY_FREE(&diff.path);
    return err;
}
