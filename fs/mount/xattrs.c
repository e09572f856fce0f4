/* Callbacks for extended attributes. */
#include "mount/callbacks.h"

#include "attr/acl.h"
#include "attr/xattr.h"
#include "mount/aclview.h"
#include "mount/loop.h"
#include "mount/privileges.h"
#include "mount/reply.h"
#include "mount/snapdir.h"

static void reply_xattr(fuse_req_t request, fuse_ino_t id, int err, size_t capacity, size_t size)
{
    if (err || (capacity > 0 && size > capacity))
        reply_status(request, id, err ? err : -ERANGE);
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
    return acl_is_name(name) ? 0 : -EOPNOTSUPP;
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t capacity)
{
    char *value = loop_reply_buffer();
    size_t size = 0;
    int err = -ENODATA;
    if (!snapdir_owns(id) && acl_is_name(name)) {
        struct aclview *acl = (struct aclview *)value;
        err = aclview_load(daemon_of(request), id, name, acl);
        size = err ? 0 : acl->size;
    } else if (!snapdir_owns(id)) {
        err = xattr_get(volume_of(request), id, name, value, capacity ? MAX_TRANSFER : 0, &size);
    }
    reply_xattr(request, id, err == -ENODATA && check_namespace(name) ? check_namespace(name) : err,
                capacity, size);
}

/* An image can hold names that Linux does not allow, on which programs that copy them would fail.
 */
static int hide_unusable(struct volume *volume, fuse_ino_t id, char *names, size_t *size)
{
    struct attr attr;
    TRY(attr_get(volume, id, &attr));
    const bool takes_user = S_ISREG(attr.stat.st_mode) || S_ISDIR(attr.stat.st_mode);
    size_t kept = 0;
    for (size_t at = 0, length; at < *size; at += length) {
        const char *name = names + at;
        length = strlen(name) + 1;
        if (check_namespace(name) != 0 || (!takes_user && strncmp(name, "user.", 5) == 0))
            continue;
        memmove(names + kept, name, length);
        kept += length;
    }
    *size = kept;
    return 0;
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t capacity)
{
    const struct daemon *daemon = daemon_of(request);
    /* Root of a user namespace may not read those. */
    const bool trusted = fuse_req_ctx(request)->uid == 0 && daemon->users.complete;
    char *names = loop_reply_buffer();
    size_t size = 0;
    int err = snapdir_owns(id)
                  ? 0
                  : xattr_list_names(daemon->volume, id, trusted, names, MAX_TRANSFER, &size);
    if (!err && size > 0)
        err = hide_unusable(daemon->volume, id, names, &size);
    reply_xattr(request, id, err, capacity, size);
}

/* A program that edits an ACL would write it back without the entries that it could not see. */
static int check_acl_change(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    struct aclview *old = (struct aclview *)loop_reply_buffer();
    const bool clears = size <= sizeof old->header + 3 * sizeof *old->entries;
    return !clears && aclview_load(daemon_of(request), id, name, old) == 0 && old->partial
               ? -EOVERFLOW
               : 0;
}

/* Under noperm the kernel does not know that an ACL and the mode go together. */
static void follow_acl_change(fuse_req_t request, fuse_ino_t id, const char *name)
{
    if (daemon_of(request)->options.no_permissions && acl_is_name(name))
        reply_expire_attrs(request, id);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    struct xattr_change change = {
        name, value, size, flags,
        strcmp(name, XATTR_ACCESS_ACL) == 0 ? privileges_lost_by_acl(request, id) : 0};
    int err = acl_is_name(name) ? check_acl_change(request, id, name, size) : check_namespace(name);
    if (!err)
        err = xattr_set(volume_of(request), id, &change);
    if (!err)
        follow_acl_change(request, id, name);
    reply_status(request, id, reply_after_change(request, err));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    /* Whoever may write to the file may remove a foreign name; the kernel checks nobody for those
     * under "system.". */
    const int foreign = check_namespace(name);
    const bool unchecked = foreign && strncmp(name, "system.", 7) == 0;
    int err = unchecked ? foreign : xattr_remove(volume_of(request), id, name);
    if (!err)
        follow_acl_change(request, id, name);
    reply_status(request, id,
                 reply_after_change(request, err == -ENODATA && foreign ? foreign : err));
}

void callbacks_add_xattrs(struct fuse_lowlevel_ops *ops)
{
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
}
