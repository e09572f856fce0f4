#include "mount/privileges.h"

#include "mount/loop.h"

#include <linux/fuse.h>
#include <stdlib.h>
#include <unistd.h>

#if !defined(FUSE_CAP_HANDLE_KILLPRIV_V2) && FUSE_VERSION >= FUSE_MAKE_VERSION(3, 14)

static ssize_t read_request(int fd, void *buffer, size_t size, void *daemon)
{
    (void)daemon;
    return read(fd, buffer, size);
}

/* These versions also forget PARALLEL_DIROPS, without which lookups in a directory take turns. */
static ssize_t write_reply(int fd, struct iovec *parts, int count, void *daemon)
{
    (void)daemon;
    const struct fuse_in_header *request = loop_request();
    if (request && request->opcode == FUSE_INIT && count == 2 &&
        parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE) {
        const struct fuse_init_in *offer = (const struct fuse_init_in *)(request + 1);
        ((struct fuse_init_out *)parts[1].iov_base)->flags |=
            offer->flags & (FUSE_HANDLE_KILLPRIV_V2 | FUSE_PARALLEL_DIROPS);
    }
    return writev(fd, parts, count);
}

void privileges_prepare(struct fuse_session *session)
{
    fuse_session_custom_io(session,
                           &(struct fuse_custom_io){.read = read_request, .writev = write_reply},
                           fuse_session_fd(session));
}

#else

void privileges_prepare(struct fuse_session *session)
{
    (void)session;
}

#endif

void privileges_negotiate(struct fuse_conn_info *connection)
{
    connection->want &= ~(unsigned)FUSE_CAP_HANDLE_KILLPRIV;
#ifdef FUSE_CAP_HANDLE_KILLPRIV_V2
    connection->want |= connection->capable & FUSE_CAP_HANDLE_KILLPRIV_V2;
#endif
}

bool privileges_must_drop(void)
{
    const struct fuse_in_header *request = loop_request();
    if (request->opcode == FUSE_WRITE)
        return ((const struct fuse_write_in *)(request + 1))->write_flags & FUSE_WRITE_KILL_SUIDGID;
    /* A SETATTR that sets nothing is all that is left of the kernel's own attempt to clear them. */
    uint32_t valid = ((const struct fuse_setattr_in *)(request + 1))->valid;
    return (valid & (FATTR_KILL_SUIDGID | FATTR_UID | FATTR_GID)) ||
           (valid & ~(uint32_t)(FATTR_FH | FATTR_CTIME)) == 0;
}

static bool may_keep_setgid(fuse_req_t request, gid_t group)
{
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

mode_t privileges_to_drop(fuse_req_t request, inode_id node)
{
    struct attr attr;
    if (attr_get(volume_of(request), node, &attr) != 0 || S_ISDIR(attr.stat.st_mode))
        return 0;
    mode_t mode = attr.stat.st_mode;
    bool keeps_setgid =
        !(mode & S_ISGID) || (!(mode & S_IXGRP) && may_keep_setgid(request, attr.stat.st_gid));
    return (mode & S_ISUID) | (keeps_setgid ? 0 : S_ISGID);
}

mode_t privileges_to_drop_for_acl(fuse_req_t request, inode_id node)
{
    struct attr attr;
    if (attr_get(volume_of(request), node, &attr) != 0 || !(attr.stat.st_mode & S_ISGID))
        return 0;
    return may_keep_setgid(request, attr.stat.st_gid) ? 0 : S_ISGID;
}
