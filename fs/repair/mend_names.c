/* Makes entries and inodes agree, and gives a name to whatever has none. */
#include "repair/mend.h"

#include "attr/attr.h"

#include <stdio.h>

#define LOST_AND_FOUND "lost+found"

/* Leaves the counts for a later stage. */
static int remove_entry(struct volume *volume, uint32_t dir, uint64_t key)
{
    struct inode parent;
    TRY(inode_read_live(volume, dir, &parent));
    struct btree tree = inode_tree(&volume->store, &parent, BLOCK_DIRECTORY);
    TRY(btree_remove(&tree, key));
    return inode_write(volume, &parent);
}

static int point_back(struct volume *volume, uint32_t dir, struct dirent_place place)
{
    struct inode inode;
    TRY(inode_read_live(volume, place.inode, &inode));
    inode.disk.parent = put32(dir);
    inode.disk.name_key = put64(place.key);
    inode.disk.links = put32((uint32_t)max_u64(get32(inode.disk.links), 2));
    return inode_write(volume, &inode);
}

static int mend_entry(struct repair *repair, struct problem *problem)
{
    const struct dirent_place place = problem->entry;
    struct tally *target = survey_tally(&repair->survey, place.inode);
    struct attr attr;
    /* A directory that has no other name gets this one, even if it has to be made anew, empty. */
    bool keep =
        S_ISDIR(place.type) && (target ? target->type == S_IFDIR >> 12 && target->names++ == 0
                                       : attr_get(repair->volume, place.inode, &attr) == -ESTALE);
    if (keep && !target)
        TRY(mend_revive(repair, place.inode, S_IFDIR));
    MEND_STEP(repair, keep ? point_back(repair->volume, problem->inode, place)
                           : remove_entry(repair->volume, problem->inode, place.key));
    if (keep)
        return 0;
    struct problem done = *problem;
    done.kind = FIXED_ENTRY_REMOVED;
    problem->name = NULL;
    return mend_note(repair, done);
}

int mend_entries(struct repair *repair)
{
    for (size_t i = 0; i < repair->survey.problems.count; i++) {
        struct problem *problem = &repair->survey.problems.items[i];
        if (!problem->snapshot &&
            (problem->kind == FOUND_BAD_ENTRY || problem->kind == FOUND_INODE_LOST))
            TRY(mend_entry(repair, problem));
    }
    return 0;
}

static int set_counts(struct volume *volume, const struct problem *problem)
{
    struct inode inode;
    TRY(inode_read_live(volume, problem->inode, &inode));
    struct disk_inode *disk = &inode.disk;
    if (problem->kind == FOUND_INODE_COUNTS) {
        disk->units = put64(problem->right.units);
        disk->size = put64(problem->right.size);
    } else {
        disk->parent = put32(get32(disk->parent) ^ problem->right.parent);
        disk->name_key = put64(get64(disk->name_key) ^ problem->right.name_key);
    }
    if ((problem->kind == FOUND_INODE_COUNTS) == S_ISDIR(inode_mode(&inode)))
        disk->links = put32(problem->right.links);
    return inode_write(volume, &inode);
}

static int set_totals(struct repair *repair)
{
    struct disk_view *live = &repair->store->roots.live;
    live->directories = repair->survey.totals.directories;
    live->data_bytes = repair->survey.totals.data_bytes;
    live->data_units = repair->survey.totals.data_units;
    return 0;
}

int mend_counts(struct repair *repair)
{
    for (size_t i = 0; i < repair->survey.problems.count; i++) {
        const struct problem *problem = &repair->survey.problems.items[i];
        if (problem->kind == FOUND_INODE_COUNTS || problem->kind == FOUND_LINKS)
            MEND_STEP(repair, set_counts(repair->volume, problem));
        if (problem->kind == FOUND_TOTALS)
            MEND_STEP(repair, set_totals(repair));
    }
    return 0;
}

/* Tries `base`, then base.1, base.2 and so on, until one is free or, if wanted, a directory. */
static int choose_name(struct volume *volume, struct inode *dir, const char *base,
                       bool or_directory, char *name, struct dirent_place *place)
{
    for (unsigned attempt = 0;; attempt++) {
        snprintf(name, MAX_NAME, attempt ? "%s.%u" : "%s", base, attempt);
        TRY(directory_find(&volume->store, dir, name_from(name), place));
        if (place->inode == 0 || (or_directory && S_ISDIR(place->type)))
            return 0;
    }
}

static int open_lost_and_found(struct volume *volume, struct inode *dir)
{
    struct inode root;
    struct dirent_place place;
    char name[MAX_NAME + 1];
    TRY(inode_read_live(volume, ROOT_ID, &root));
    TRY(choose_name(volume, &root, LOST_AND_FOUND, true, name, &place));
    if (place.inode)
        return inode_read_live(volume, place.inode, dir);
    TRY(inode_prepare(volume, S_IFDIR | 0700, dir));
    dir->disk.uid = root.disk.uid;
    dir->disk.gid = root.disk.gid;
    TRY(directory_attach(volume, &root, place.key, name_from(name), dir));
    TRY(inode_write(volume, dir));
    return inode_write(volume, &root);
}

/* Takes a directory out of the loop that it is part of. */
static int break_loop(struct volume *volume, const struct problem *problem)
{
    struct inode parent;
    TRY(remove_entry(volume, problem->entry.inode, problem->entry.key));
    TRY(inode_read_live(volume, problem->entry.inode, &parent));
    add64(&parent.disk.size, -1);
    add32(&parent.disk.links, -1);
    return inode_write(volume, &parent);
}

static int adopt(struct volume *volume, const struct problem *problem)
{
    struct inode inode, dir;
    if (problem->entry.inode)
        TRY(break_loop(volume, problem));
    TRY(open_lost_and_found(volume, &dir));
    TRY(inode_read_live(volume, problem->inode, &inode));
    inode.disk.links = put32(S_ISDIR(inode_mode(&inode)) ? get32(inode.disk.links) - 2 : 0);
    inode.disk.parent = put32(0);
    inode.disk.name_key = put64(0);

    char base[16], name[MAX_NAME + 1];
    struct dirent_place place;
    snprintf(base, sizeof base, "#%u", problem->inode);
    TRY(choose_name(volume, &dir, base, false, name, &place));
    TRY(directory_attach(volume, &dir, place.key, name_from(name), &inode));
    TRY(inode_write(volume, &inode));
    return inode_write(volume, &dir);
}

int mend_unreachable(struct repair *repair)
{
    for (size_t i = 0; i < repair->survey.problems.count; i++) {
        const struct problem *problem = &repair->survey.problems.items[i];
        if (problem->kind != FOUND_UNREACHABLE)
            continue;
        MEND_STEP(repair, adopt(repair->volume, problem));
        TRY(mend_note(repair, (struct problem){.kind = FIXED_ADOPTED, .inode = problem->inode}));
    }
    return 0;
}
