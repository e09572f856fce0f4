/* Callbacks for attributes and statfs. */
#include "mount/callbacks.h"

#include "mount/privileges.h"
#include "mount/reply.h"
#include "mount/snapdir.h"
#include "volume/volume.h"

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)file;
    struct attr attr;
    reply_attr(request, id, snapdir_getattr(volume_of(request), id, &attr), &attr);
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
                                 .uid = wanted->st_uid,
                                 .gid = wanted->st_gid,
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
    int err = attr_set(volume_of(request), id, &change, &attr);
    reply_attr(request, id, reply_after_change(request, err), &attr);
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

void attrs_install(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->statfs = on_statfs;
}
