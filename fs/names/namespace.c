/* The namespace operations that change something. */
#include "names/namespace.h"

#include "attr/acl.h"
#include "data/data.h"
#include "inode/pins.h"
#include "names/directory.h"
#include "upkeep/reclaim.h"

#include <stdio.h>
#include <sys/sysmacros.h>

static int find_free_name(struct volume *volume, inode_id dir, const char *name,
                          struct inode *parent, uint64_t *key)
{
    struct dirent_place place;
    TRY(inode_read_live(volume, dir, parent));
    TRY(directory_find(&volume->store, parent, name_from(name), &place));
    *key = place.key;
    return place.inode ? -EEXIST : 0;
}

static int fill_body(struct volume *volume, struct inode *inode, const struct new_inode *spec)
{
    switch (spec->mode & S_IFMT) {
    case S_IFLNK:
        if (!spec->target[0])
            return -ENOENT;
        if (strlen(spec->target) > MAX_SYMLINK)
            return -ENAMETOOLONG;
        return data_write_range(volume, inode, 0, spec->target, strlen(spec->target), NULL);
    case S_IFCHR:
    case S_IFBLK:
        inode->disk.body.device.major = put32(major(spec->device));
        inode->disk.body.device.minor = put32(minor(spec->device));
        return 0;
    case S_IFREG:
        return spec->blob ? blob_store(volume, inode, spec->blob) : 0;
    case S_IFDIR:
    case S_IFIFO:
    case S_IFSOCK:
        return 0;
    default:
        return -EINVAL;
    }
}

static int inherit(struct volume *volume, struct inode *parent, struct inode *inode, mode_t umask)
{
    if (inode_mode(parent) & S_ISGID) {
        inode->disk.gid = parent->disk.gid;
        if (S_ISDIR(inode_mode(inode)))
            inode->disk.mode = put16((uint16_t)(inode_mode(inode) | S_ISGID));
    }
    return S_ISLNK(inode_mode(inode)) ? 0 : acl_inherit(volume, parent, inode, umask);
}

static int create(struct volume *volume, inode_id dir, const char *name,
                  const struct new_inode *spec, struct inode *inode)
{
    struct inode parent;
    uint64_t key = 0;
    TRY(name ? find_free_name(volume, dir, name, &parent, &key)
             : inode_read_live(volume, dir, &parent));
    TRY(inode_prepare(volume, spec->mode, inode));
    inode->disk.uid = put32(spec->uid);
    inode->disk.gid = put32(spec->gid);
    TRY(fill_body(volume, inode, spec));
    if (!spec->exact)
        TRY(inherit(volume, &parent, inode, spec->umask));
    if (name)
        TRY(directory_attach(volume, &parent, key, name_from(name), inode));
    for (int i = 0; spec->times && i < 2; i++)
        if (spec->times[i].tv_nsec < 0 || spec->times[i].tv_nsec > 999999999)
            return -EINVAL;
    inode->disk.atime = spec->times ? time_to_disk(spec->times[0]) : inode->disk.ctime;
    inode->disk.mtime = spec->times ? time_to_disk(spec->times[1]) : inode->disk.ctime;
    TRY(inode_write(volume, inode));
    return name ? inode_write(volume, &parent) : 0;
}

int namespace_create(struct volume *volume, inode_id dir, const char *name,
                     const struct new_inode *spec, struct attr *attr)
{
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    struct inode inode = {0};
    bool pinned = false;
    if (!name && !S_ISREG(spec->mode))
        return -EINVAL;
    while (op_attempt(&op)) {
        if (pinned)
            pins_remove(volume->pins, inode.number, 1);
        op.result = create(volume, dir, name, spec, &inode);
        /* Under the lock, or it could be freed as an orphan first. */
        pinned = !name && !op.result;
        if (pinned)
            pins_add(volume->pins, inode.number);
    }
    if (pinned && op.result)
        pins_remove(volume->pins, inode.number, 1);
    if (!op.result && attr)
        attr_fill(&inode, 0, attr);
    return op.result;
}

static int add_link(struct volume *volume, inode_id id, inode_id dir, const char *name,
                    struct inode *inode)
{
    struct inode parent;
    uint64_t key;
    TRY(find_free_name(volume, dir, name, &parent, &key));
    if (inode_id_snapshot(id))
        return -EXDEV;
    TRY(inode_read_live(volume, id, inode));
    if (S_ISDIR(inode_mode(inode)))
        return -EPERM;
    if (get32(inode->disk.links) == 0 && !pins_any(volume->pins, inode->number))
        return -ENOENT; /* it may be partly freed */
    TRY(directory_attach(volume, &parent, key, name_from(name), inode));
    TRY(inode_write(volume, inode));
    return inode_write(volume, &parent);
}

int namespace_link(struct volume *volume, inode_id id, inode_id dir, const char *name,
                   struct attr *attr)
{
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    struct inode inode = {0};
    while (op_attempt(&op))
        op.result = add_link(volume, id, dir, name, &inode);
    if (!op.result && attr)
        attr_fill(&inode, 0, attr);
    return op.result;
}

/* Whether `victim` can make way for, or be removed as, a directory or a file. */
static int check_removable(const struct inode *victim, bool as_directory)
{
    if (S_ISDIR(inode_mode(victim)) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return as_directory && !ptr_is_null(&victim->disk.body.root) ? -ENOTEMPTY : 0;
}

/* The name is gone whatever happens here: an orphan that cannot be freed now is tried again later.
 */
static void reap_if_unused(struct volume *volume, const struct inode *victim)
{
    if (victim->number && get32(victim->disk.links) == 0 && !pins_any(volume->pins, victim->number))
        reclaim_orphan(volume, victim->number);
}

static int remove_name(struct volume *volume, inode_id dir, const char *name, bool as_directory,
                       struct inode *victim)
{
    struct inode parent;
    struct dirent_place place;
    TRY(inode_read_live(volume, dir, &parent));
    TRY(directory_find(&volume->store, &parent, name_from(name), &place));
    TRY(directory_target(volume, dir, place, victim));
    TRY(check_removable(victim, as_directory));
    TRY(directory_detach(volume, &parent, place.key, victim));
    TRY(inode_write(volume, victim));
    return inode_write(volume, &parent);
}

static int run_remove(struct volume *volume, inode_id dir, const char *name, bool as_directory)
{
    struct op op = {.volume = volume, .reserve = RESERVE_SOME};
    struct inode victim = {0};
    while (op_attempt(&op))
        op.result = remove_name(volume, dir, name, as_directory, &victim);
    if (!op.result)
        reap_if_unused(volume, &victim);
    return op.result;
}

int namespace_unlink(struct volume *volume, inode_id dir, const char *name)
{
    return run_remove(volume, dir, name, false);
}

int namespace_rmdir(struct volume *volume, inode_id dir, const char *name)
{
    return run_remove(volume, dir, name, true);
}

/* One side of a rename. */
struct side {
    inode_id dir;
    struct name name;
    struct inode *parent; /* the same for both sides within one directory */
    struct dirent_place place;
    struct inode inode;
};

static int load_side(struct volume *volume, struct side *side)
{
    side->inode.number = 0;
    TRY(inode_read_live(volume, side->dir, side->parent));
    TRY(directory_find(&volume->store, side->parent, side->name, &side->place));
    return side->place.inode ? directory_target(volume, side->dir, side->place, &side->inode) : 0;
}

/* Refuses to move a directory below itself. */
static int check_no_loop(struct volume *volume, const struct side *from, const struct side *to)
{
    if (!S_ISDIR(inode_mode(&from->inode)) || from->dir == to->dir)
        return 0;
    struct inode above = *to->parent;
    for (uint64_t steps = volume->store.space.map.used + volume->store.cache.dirty; steps > 0;
         steps--) {
        if (above.number == from->inode.number)
            return -EINVAL;
        if (get32(above.disk.parent) == 0)
            return 0;
        TRY(inode_read_live(volume, get32(above.disk.parent), &above));
    }
    return ERR_STRUCTURE; /* more ancestors than the image has nodes for */
}

static int check_rename(struct volume *volume, const struct side *from, const struct side *to,
                        unsigned flags)
{
    TRY(check_no_loop(volume, from, to));
    if (flags == RENAME_EXCHANGE)
        return check_no_loop(volume, to, from);
    const int err =
        to->place.inode ? check_removable(&to->inode, S_ISDIR(inode_mode(&from->inode))) : 0;
    /* As in Linux, for a file that would replace a directory above it. */
    return err == -EISDIR && check_no_loop(volume, to, from) == -EINVAL ? -ENOTEMPTY : err;
}

static int move(struct volume *volume, struct side *from, struct side *to, unsigned flags)
{
    TRY(load_side(volume, from));
    TRY(load_side(volume, to));
    if (!from->place.inode || (flags == RENAME_EXCHANGE && !to->place.inode))
        return -ENOENT;
    if (flags == RENAME_NOREPLACE && to->place.inode)
        return -EEXIST;
    if (from->place.inode == to->place.inode)
        return 0;
    TRY(check_rename(volume, from, to, flags));

    TRY(directory_detach(volume, from->parent, from->place.key, &from->inode));
    if (to->place.inode)
        TRY(directory_detach(volume, to->parent, to->place.key, &to->inode));
    TRY(directory_attach(volume, to->parent, to->place.key, to->name, &from->inode));
    if (flags == RENAME_EXCHANGE)
        TRY(directory_attach(volume, from->parent, from->place.key, from->name, &to->inode));

    if (to->place.inode)
        TRY(inode_write(volume, &to->inode));
    TRY(inode_write(volume, &from->inode));
    TRY(inode_write(volume, from->parent));
    return inode_write(volume, to->parent);
}

int namespace_rename(struct volume *volume, inode_id from_dir, const char *from_name,
                     inode_id to_dir, const char *to_name, unsigned flags,
                     const struct new_inode *left)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    struct inode parents[2];
    struct side from = {.dir = from_dir, .name = name_from(from_name), .parent = &parents[0]};
    struct side to = {
        .dir = to_dir, .name = name_from(to_name), .parent = &parents[from_dir != to_dir]};
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    while (op_attempt(&op)) {
        op.result = move(volume, &from, &to, flags);
        if (!op.result && left)
            op.result = create(volume, from_dir, from_name, left, &(struct inode){0});
    }
    if (!op.result)
        reap_if_unused(volume, &to.inode);
    return op.result;
}
