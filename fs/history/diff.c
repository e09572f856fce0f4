/*
 * Whatever happens to a name also changes its inode, so comparing the two inode tables finds it
 * all. The paths of the changed inodes, and of all below a directory that moved, are then collected
 * on both sides and matched.
 */
#include "history/diff.h"

#include "history/delta.h"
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

static int note_changed(void *context, const struct inode *old, const struct inode *new)
{
    struct diff *diff = context;
    const bool stayed = old && new &&get32(old->disk.generation) == get32(new->disk.generation) &&
                        get32(old->disk.parent) == get32(new->disk.parent) &&
                        get64(old->disk.name_key) == get64(new->disk.name_key);
    for (unsigned i = 0; i < 2; i++) {
        const struct inode *inode = i == 0 ? old : new;
        if (!inode)
            continue;
        TRY(ARRAY_PUSH(&diff->sides[i].changed,
                       (struct changed){inode->number, S_ISDIR(inode_mode(inode)) && !stayed}));
        TRY(unit_set_add(&diff->sides[i].pending, inode->number, 1));
    }
    return 0;
}

static int compare_tables(struct diff *diff)
{
    for (unsigned i = 0; i < 2; i++)
        TRY(inode_find_view(diff->volume, diff->sides[i].snapshot, &diff->sides[i].view));
    return delta_inodes(&diff->volume->store, &diff->sides[0].view, &diff->sides[1].view,
                        note_changed, diff);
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
    *different = !inode_slots_equal(&inodes[0].disk, &inodes[1].disk);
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
