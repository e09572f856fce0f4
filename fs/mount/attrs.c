/* Callbacks for attributes, extended attributes and statfs. */
#include "mount/daemon.h"

#include "mount/loop.h"
#include "mount/privileges.h"
#include "mount/snapdir.h"
#include "volume/xattr.h"

static void reply_attr(fuse_req_t request, fuse_ino_t node, int err, const struct node_attr *attr)
{
    if (err)
        reply_status(request, node, err);
    else
        fuse_reply_attr(request, &attr->stat, CACHE_SECONDS);
}

static void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)file;
    struct node_attr attr;
    reply_attr(request, node, snapdir_getattr(volume_of(request), node, &attr), &attr);
}

static void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *wanted, int fields,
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
                                 .clear_mode =
                                     privileges_must_drop() ? privileges_to_drop(request, node) : 0,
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
    struct node_attr attr;
    int err = volume_setattr(volume_of(request), node, &change, &attr);
    reply_attr(request, node, finish_change(request, err), &attr);
}

static void on_statfs(fuse_req_t request, fuse_ino_t node)
{
    (void)node;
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

static void reply_xattr(fuse_req_t request, fuse_ino_t node, int err, size_t capacity, size_t size)
{
    if (err)
        reply_status(request, node, err);
    else if (capacity == 0)
        fuse_reply_xattr(request, size);
    else
        fuse_reply_buf(request, loop_reply_buffer(), size);
}

/* The kernel checks who may use the namespaces that it knows, and would let anyone use others. */
static int check_namespace(const char *name)
{
    static const char *const prefixes[] = {"user.", "trusted.", "security."};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
            return name[strlen(prefixes[i])] ? 0 : -EINVAL;
    return strcmp(name, XATTR_ACCESS_ACL) == 0 || strcmp(name, XATTR_DEFAULT_ACL) == 0
               ? 0
               : -EOPNOTSUPP;
}

static void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t capacity)
{
    size_t size = 0;
    int err = snapdir_owns(node)
                  ? -ENODATA
                  : volume_getxattr(volume_of(request), node, name, loop_reply_buffer(),
                                    min_u64(capacity, MAX_TRANSFER), &size);
    reply_xattr(request, node,
                err == -ENODATA && check_namespace(name) ? check_namespace(name) : err, capacity,
                size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t capacity)
{
    size_t size = 0;
    bool trusted = fuse_req_ctx(request)->uid == 0;
    int err = snapdir_owns(node)
                  ? 0
                  : volume_listxattr(volume_of(request), node, trusted, loop_reply_buffer(),
                                     min_u64(capacity, MAX_TRANSFER), &size);
    reply_xattr(request, node, err, capacity, size);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
                        size_t size, int flags)
{
    struct xattr_change change = {
        name, value, size, flags,
        strcmp(name, XATTR_ACCESS_ACL) == 0 ? privileges_to_drop_for_acl(request, node) : 0};
    int err = check_namespace(name);
    if (!err)
        err = volume_setxattr(volume_of(request), node, &change);
    reply_status(request, node, finish_change(request, err));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
    int err = check_namespace(name);
    if (!err)
        err = volume_removexattr(volume_of(request), node, name);
    reply_status(request, node, finish_change(request, err));
}

void attrs_install(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->statfs = on_statfs;
}

void xattrs_install(struct fuse_lowlevel_ops *ops)
{
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
}
