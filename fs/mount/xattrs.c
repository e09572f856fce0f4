/* Callbacks for extended attributes. */
#include "mount/callbacks.h"

#include "attr/xattr.h"
#include "mount/loop.h"
#include "mount/privileges.h"
#include "mount/reply.h"
#include "mount/snapdir.h"

static void reply_xattr(fuse_req_t request, fuse_ino_t id, int err, size_t capacity, size_t size)
{
    if (err)
        reply_status(request, id, err);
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

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t capacity)
{
    size_t size = 0;
    int err = snapdir_owns(id) ? -ENODATA
                               : xattr_get(volume_of(request), id, name, loop_reply_buffer(),
                                           min_u64(capacity, MAX_TRANSFER), &size);
    reply_xattr(request, id, err == -ENODATA && check_namespace(name) ? check_namespace(name) : err,
                capacity, size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t capacity)
{
    size_t size = 0;
    bool trusted = fuse_req_ctx(request)->uid == 0;
    int err = snapdir_owns(id)
                  ? 0
                  : xattr_list_names(volume_of(request), id, trusted, loop_reply_buffer(),
                                     min_u64(capacity, MAX_TRANSFER), &size);
    reply_xattr(request, id, err, capacity, size);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    struct xattr_change change = {
        name, value, size, flags,
        strcmp(name, XATTR_ACCESS_ACL) == 0 ? privileges_lost_by_acl(request, id) : 0};
    int err = check_namespace(name);
    if (!err)
        err = xattr_set(volume_of(request), id, &change);
    reply_status(request, id, reply_after_change(request, err));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    int err = check_namespace(name);
    if (!err)
        err = xattr_remove(volume_of(request), id, name);
    reply_status(request, id, reply_after_change(request, err));
}

void xattrs_install(struct fuse_lowlevel_ops *ops)
{
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
}
