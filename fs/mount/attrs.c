/* Callbacks for attributes and statfs. */
#include "mount/callbacks.h"

#include "mount/privileges.h"
#include "mount/reply.h"
#include "mount/snapdir.h"
#include "volume/volume.h"

#include <unistd.h>

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)file;
    struct attr attr;
    reply_attr(request, id, snapdir_getattr(volume_of(request), id, &attr), &attr);
}

/* The kernel lets nothing else change the owner meanwhile. */
static int choose_owner(fuse_req_t request, fuse_ino_t id, const struct stat *wanted,
                        struct attr_change *change)
{
    const struct daemon *daemon = daemon_of(request);
    struct attr attr;
    TRY(snapdir_getattr(daemon->volume, id, &attr));
    change->uid = attr.stat.st_uid;
    change->gid = attr.stat.st_gid;
    if (change->set & SET_UID)
        TRY(idmap_change(&daemon->users, &change->uid, wanted->st_uid));
    return change->set & SET_GID ? idmap_change(&daemon->groups, &change->gid, wanted->st_gid) : 0;
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
                       struct fuse_file_info *file)
{
    static const struct {
        int fuse;
        unsigned volume;
    } flags[] = {{FUSE_SET_ATTR_MODE, SET_MODE},   {FUSE_SET_ATTR_UID, SET_UID},
                 {FUSE_SET_ATTR_GID, SET_GID},     {FUSE_SET_ATTR_SIZE, SET_SIZE},
                 {FUSE_SET_ATTR_ATIME, SET_ATIME}, {FUSE_SET_ATTR_MTIME, SET_MTIME}};
    (void)file;
    struct attr_change change = {.mode = wanted->st_mode,
                                 .clear_mode = privileges_lost_by_setattr(request, id),
                                 .size = (uint64_t)wanted->st_size,
                                 .atime = wanted->st_atim,
                                 .mtime = wanted->st_mtim};
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        change.set |= fields & flags[i].fuse ? flags[i].volume : 0;
    if (fields & FUSE_SET_ATTR_ATIME_NOW)
        change.atime.tv_nsec = UTIME_NOW;
    if (fields & FUSE_SET_ATTR_MTIME_NOW)
        change.mtime.tv_nsec = UTIME_NOW;
    struct attr attr;
    int err = change.set & (SET_UID | SET_GID) ? choose_owner(request, id, wanted, &change) : 0;
    if (!err)
        err = attr_set(volume_of(request), id, &change, &attr);
    /* Under noperm the kernel does not know that this changes the ACL too. */
    if (!err && (change.set & SET_MODE) && attr.has_xattrs &&
        daemon_of(request)->options.no_permissions)
        reply_expire_attrs(request, id);
    reply_attr(request, id, reply_after_change(request, err), &attr);
}

/* Only under noperm. As for root, a file still needs an execute bit to be a program. */
static void on_access(fuse_req_t request, fuse_ino_t id, int wanted)
{
    struct attr attr;
    int err = snapdir_getattr(volume_of(request), id, &attr);
    if (!err && (wanted & X_OK) && !S_ISDIR(attr.stat.st_mode) &&
        !(attr.stat.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)))
        err = -EACCES;
    reply_status(request, id, err);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    (void)id;
    struct volume_info info;
    volume_info(volume_of(request), &info);
    /* There is no inode count to run out of, short of 2^32; this is how many would still fit. */
    uint64_t free_inodes =
        min_u64(info.available_bytes / PAGE_BYTES * TABLE_SLOTS, UINT32_MAX - info.inodes);
    fuse_reply_statfs(request, &(struct statvfs){.f_bsize = PAGE_BYTES,
                                                 .f_frsize = PAGE_BYTES,
                                                 .f_blocks = info.total_bytes / PAGE_BYTES,
                                                 .f_bfree = info.available_bytes / PAGE_BYTES,
                                                 .f_bavail = info.available_bytes / PAGE_BYTES,
                                                 .f_files = info.inodes + free_inodes,
                                                 .f_ffree = free_inodes,
                                                 .f_namemax = MAX_NAME});
}

void callbacks_add_attrs(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->access = on_access;
    ops->statfs = on_statfs;
}
