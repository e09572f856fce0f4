#include "mount/privileges.h"

#include "attr/attr.h"
#include "attr/xattr.h"
#include "mount/loop.h"
#include "mount/reply.h"

#include <stdlib.h>

#define CAPABILITIES "security.capability"

/* Whether the caller lacks CAP_FSETID. An older kernel does not mark requests. */
static bool is_unprivileged(fuse_req_t request, bool marked)
{
    return daemon_of(request)->kernel_flags & FUSE_HANDLE_KILLPRIV_V2
               ? marked
               : marked || fuse_req_ctx(request)->uid != 0;
}

static bool may_keep_setgid(fuse_req_t request, gid_t stored)
{
    const gid_t group = idmap_show(&daemon_of(request)->groups, stored);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (caller->uid == 0 || caller->gid == group)
        return true;
    int capacity = fuse_req_getgroups(request, 0, NULL);
    gid_t *groups = capacity > 0 ? calloc((size_t)capacity, sizeof *groups) : NULL;
    int count = groups ? fuse_req_getgroups(request, capacity, groups) : 0;
    bool member = false;
    for (int i = 0; i < count && i < capacity; i++)
        member |= groups[i] == group;
    free(groups);
    return member;
}

/* The bits that `id` loses when the caller changes it. */
static mode_t bits_to_drop(fuse_req_t request, inode_id id)
{
    struct attr attr;
    if (attr_get(volume_of(request), id, &attr) != 0 || S_ISDIR(attr.stat.st_mode))
        return 0;
    mode_t mode = attr.stat.st_mode;
    bool keeps_setgid =
        !(mode & S_ISGID) || (!(mode & S_IXGRP) && may_keep_setgid(request, attr.stat.st_gid));
    return (mode & S_ISUID) | (keeps_setgid ? 0 : S_ISGID);
}

static int drop_bits(fuse_req_t request, inode_id id)
{
    const struct attr_change change = {.clear_mode = bits_to_drop(request, id)};
    if (!change.clear_mode)
        return 0;
    TRY(attr_set(volume_of(request), id, &change, NULL));
    reply_expire_attrs(request, id);
    return 0;
}

int privileges_drop_for_write(fuse_req_t request, inode_id id, bool direct)
{
    /* Before a buffered write the kernel has seen to this already. */
    struct volume *volume = volume_of(request);
    size_t size;
    if (direct && xattr_get(volume, id, CAPABILITIES, NULL, 0, &size) == 0)
        TRY(xattr_remove(volume, id, CAPABILITIES));
    const struct fuse_write_in *write = (const struct fuse_write_in *)(loop_request() + 1);
    return is_unprivileged(request, write->write_flags & FUSE_WRITE_KILL_SUIDGID)
               ? drop_bits(request, id)
               : 0;
}

int privileges_drop_for_fallocate(fuse_req_t request, inode_id id)
{
    return fuse_req_ctx(request)->uid != 0 ? drop_bits(request, id) : 0;
}

static bool may_change_mode(fuse_req_t request, inode_id id)
{
    const uid_t caller = fuse_req_ctx(request)->uid;
    struct attr attr;
    return caller == 0 || daemon_of(request)->options.no_permissions ||
           (attr_get(volume_of(request), id, &attr) == 0 &&
            idmap_show(&daemon_of(request)->users, attr.stat.st_uid) == caller);
}

mode_t privileges_lost_by_setattr(fuse_req_t request, inode_id id)
{
    const uint32_t valid = libfuse_setattr_flags(loop_request());
    /* One that sets nothing is chown(-1, -1), which the kernel lets anyone send, or comes ahead of
     * a write or fallocate. Those two clear the bits themselves. */
    const bool empty = (valid & ~(uint32_t)(FATTR_FH | FATTR_CTIME)) == 0;
    const bool drops =
        (valid & (FATTR_UID | FATTR_GID)) ||
        ((valid & FATTR_SIZE) && is_unprivileged(request, valid & FATTR_KILL_SUIDGID)) ||
        (empty && may_change_mode(request, id));
    return drops ? bits_to_drop(request, id) : 0;
}

mode_t privileges_lost_by_acl(fuse_req_t request, inode_id id)
{
    struct attr attr;
    if (attr_get(volume_of(request), id, &attr) != 0 || !(attr.stat.st_mode & S_ISGID))
        return 0;
    return may_keep_setgid(request, attr.stat.st_gid) ? 0 : S_ISGID;
}
