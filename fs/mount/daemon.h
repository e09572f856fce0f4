/* What the FUSE callbacks share. Each callback translates, calls the volume and replies. Once it
 * has replied, the request is gone and the node may be. */
#pragma once

#include "mount/options.h"
#include "names/namespace.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>

/* Nothing but the kernel changes a mounted volume, so what it caches stays right. */
#define CACHE_SECONDS 1e9

struct daemon {
    struct options options;
    struct volume *volume;
    struct fuse_session *session;
    atomic_uint_fast64_t writebacks_begun, writebacks_ended;
    dev_t device; /* of the mount */
};

static inline struct daemon *daemon_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}
static inline struct volume *volume_of(fuse_req_t request)
{
    return daemon_of(request)->volume;
}

/* ---- reply.c ---- */

/* Commits a change that succeeded, under the sync and dirsync options: for all but writes, the
 * kernel leaves those to the daemon. Returns `err`, or the commit's error. */
int finish_change(fuse_req_t request, int err);

/* Replies with `err`, which may be 0. Damage is logged, and reaches the caller as EIO. */
void reply_status(fuse_req_t request, fuse_ino_t node, int err);

/* Logs a failure that no caller will see the cause of. Repeats are left out. */
void log_damage(const struct daemon *daemon, fuse_ino_t node, int err);

void entry_from_attr(struct fuse_entry_param *entry, const struct attr *attr);

/* Replies with `err`, or else with an entry, which the kernel then holds. `file` is for create. */
void reply_entry(fuse_req_t request, fuse_ino_t dir, int err, const struct attr *attr,
                 const struct fuse_file_info *file);

/* ---- Each of these adds its callbacks. ---- */

void names_install(struct fuse_lowlevel_ops *ops);
void listing_install(struct fuse_lowlevel_ops *ops);
void files_install(struct fuse_lowlevel_ops *ops);
void attrs_install(struct fuse_lowlevel_ops *ops);
void xattrs_install(struct fuse_lowlevel_ops *ops);
void control_install(struct fuse_lowlevel_ops *ops);
