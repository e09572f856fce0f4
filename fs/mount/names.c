/* Callbacks that look up, add and remove names. */
#include "mount/callbacks.h"

#include "mount/foresight.h"
#include "mount/reply.h"
#include "mount/snapdir.h"
#include "volume/volume.h"

#include <stdio.h>

/* "." and "..", which the kernel looks up to open a file handle. No name keeps the inode alive
 * meanwhile, and the id may be of one that is long gone. */
static void look_up_by_id(fuse_req_t request, fuse_ino_t id, bool parent)
{
    const struct daemon *daemon = daemon_of(request);
    struct attr attr;
    inode_id found = id;
    int err = parent ? snapdir_parent(daemon->volume, id, &found) : 0;
    if (err || (uint32_t)found == 0) {
        reply_status(request, id, err ? err : -ESTALE);
        return;
    }
    volume_pin(daemon->volume, found);
    err = snapdir_getattr(daemon->volume, found, &attr);
    reply_entry(request, id, !err && attr.stat.st_nlink == 0 ? -ESTALE : err, &attr, NULL);
    volume_unpin(daemon->volume, found, 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0) {
        look_up_by_id(request, dir, name[1] == '.');
        return;
    }
    struct attr attr;
    int err = snapdir_lookup(volume_of(request), dir, name, &attr);
    if (!err && !S_ISDIR(attr.stat.st_mode))
        foresight_note_lookup(dir);
    if (err == -ENOENT && !snapdir_owns(dir))
        fuse_reply_entry(request, &(struct fuse_entry_param){
                                      .entry_timeout = CACHE_SECONDS}); /* a miss to cache */
    else
        reply_entry(request, dir, err, &attr, NULL);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *ids)
{
    for (size_t i = 0; i < count; i++) {
        int err = volume_unpin(volume_of(request), ids[i].ino, ids[i].nlookup);
        reply_log(daemon_of(request), ids[i].ino, err);
    }
    fuse_reply_none(request);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    on_forget_multi(request, 1, &(struct fuse_forget_data){id, count});
}

static int choose_owner(fuse_req_t request, fuse_ino_t dir, struct new_inode *spec)
{
    const struct daemon *daemon = daemon_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    spec->uid = caller->uid;
    spec->gid = caller->gid;
    if (idmap_is_identity(&daemon->users) && idmap_is_identity(&daemon->groups))
        return 0;
    struct attr attr;
    TRY(snapdir_getattr(daemon->volume, dir, &attr));
    spec->uid = idmap_for_new(&daemon->users, attr.stat.st_uid, caller->uid);
    spec->gid = idmap_for_new(&daemon->groups, attr.stat.st_gid, caller->gid);
    /* Nobody gets to make a program that runs as someone else. */
    if (idmap_show(&daemon->users, spec->uid) != caller->uid)
        spec->mode &= ~(mode_t)S_ISUID;
    if (idmap_show(&daemon->groups, spec->gid) != caller->gid)
        spec->mode &= ~(mode_t)S_ISGID;
    return 0;
}

static void create(fuse_req_t request, fuse_ino_t dir, const char *name, struct new_inode spec,
                   const struct fuse_file_info *file)
{
    struct volume *volume = volume_of(request);
    struct attr attr;
    spec.umask = fuse_req_ctx(request)->umask;
    int err = choose_owner(request, dir, &spec);
    if (!err)
        err = namespace_create(volume, dir, name, &spec, &attr);
    reply_entry(request, dir, reply_after_change(request, err), &attr, file);
    if (!err && !name)
        volume_unpin(volume, attr.stat.st_ino, 1);
}

/* The name is empty for O_TMPFILE. Otherwise ENOSYS makes the kernel use mknod and open from then
 * on. It would follow each create with a release, until some open has taught it not to. */
static void on_create(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    file->keep_cache = 1;
    if (name[0])
        fuse_reply_err(request, ENOSYS);
    else
        create(request, dir, NULL, (struct new_inode){.mode = mode}, file);
}

static void on_mknod(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode,
                     dev_t device)
{
    create(request, dir, name, (struct new_inode){.mode = mode, .device = device}, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode)
{
    create(request, dir, name, (struct new_inode){.mode = S_IFDIR | mode}, NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t dir, const char *name)
{
    create(request, dir, name, (struct new_inode){.mode = S_IFLNK | ACCESSPERMS, .target = target},
           NULL);
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t dir, const char *name)
{
    struct attr attr;
    int err = namespace_link(volume_of(request), id, dir, name, &attr);
    reply_entry(request, dir, reply_after_change(request, err), &attr, NULL);
}

static void on_unlink(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    reply_status(request, dir,
                 reply_after_change(request, namespace_unlink(volume_of(request), dir, name)));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    struct volume *volume = volume_of(request);
    int err = snapdir_is_top(volume, dir, name) ? -EBUSY : namespace_rmdir(volume, dir, name);
    reply_status(request, dir, reply_after_change(request, err));
}

static int move(fuse_req_t request, fuse_ino_t dir, const char *name, fuse_ino_t to_dir,
                const char *to_name, unsigned flags)
{
    struct volume *volume = volume_of(request);
    /* As from another filesystem, so that mv(1) copies out of a snapshot. */
    if (inode_id_snapshot(dir) && !inode_id_snapshot(to_dir))
        return -EXDEV;
    if (snapdir_is_top(volume, dir, name) || snapdir_is_top(volume, to_dir, to_name))
        return -EBUSY;
    struct new_inode whiteout = {.mode = S_IFCHR};
    if (flags & RENAME_WHITEOUT)
        TRY(choose_owner(request, dir, &whiteout));
    return namespace_rename(volume, dir, name, to_dir, to_name, flags & ~(unsigned)RENAME_WHITEOUT,
                            flags & RENAME_WHITEOUT ? &whiteout : NULL);
}

static void on_rename(fuse_req_t request, fuse_ino_t dir, const char *name, fuse_ino_t to_dir,
                      const char *to_name, unsigned flags)
{
    int err = move(request, dir, name, to_dir, to_name, flags);
    reply_status(request, dir, reply_after_change(request, err));
}

void callbacks_add_names(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->forget_multi = on_forget_multi;
    ops->create = on_create;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
}
