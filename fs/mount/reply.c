#include "mount/reply.h"

#include "base/clock.h"
#include "base/report.h"
#include "mount/loop.h"
#include "mount/snapdir.h"
#include "volume/volume.h"

int reply_after_change(fuse_req_t request, int err)
{
    if (err || !(daemon_of(request)->options.sync || daemon_of(request)->options.dirsync))
        return err;
    loop_about_to_wait();
    return volume_sync(volume_of(request));
}

int reply_log(const struct daemon *daemon, fuse_ino_t id, int err)
{
    static atomic_uint_fast64_t quiet_until;
    static atomic_flag loss_reported = ATOMIC_FLAG_INIT;
    if (err == ERR_IMAGE_GONE && !atomic_flag_test_and_set(&loss_reported))
        report_error("%s: %s", daemon->options.image, error_text(err));
    if (!error_is_damage(err))
        return err;
    const uint64_t now = clock_ns();
    if (now >= quiet_until) {
        quiet_until = now + NS_PER_SECOND;
        report_error("%s: inode %ju: %s%s", daemon->options.image, (uintmax_t)id, error_text(err),
                     store_hint(volume_store(daemon->volume), err));
    }
    return -EIO;
}

void reply_status(fuse_req_t request, fuse_ino_t id, int err)
{
    fuse_reply_err(request, -reply_log(daemon_of(request), id, err));
}

void reply_expire_attrs(fuse_req_t request, fuse_ino_t id)
{
    fuse_lowlevel_notify_inval_inode(daemon_of(request)->session, id, -1, 0);
}

void reply_describe(const struct daemon *daemon, const struct attr *attr,
                    struct fuse_entry_param *entry)
{
    const fuse_ino_t id = attr->stat.st_ino;
    const bool root = id == ROOT_ID;
    /* With allow_root, libfuse turns other users away only when their call makes a request. Every
     * path leads through the root, so this way every path makes one. */
    const bool guarded = root && daemon->options.allow_root;
    *entry = (struct fuse_entry_param){
        .ino = id,
        .generation = root ? 0 : attr->generation, /* the kernel made the root by itself */
        .attr = attr->stat,
        .attr_timeout = guarded ? 0 : CACHE_SECONDS,
        .entry_timeout = snapdir_is_snapshot_root(id) ? 0 : CACHE_SECONDS};
    entry->attr.st_uid = idmap_show(&daemon->users, attr->stat.st_uid);
    entry->attr.st_gid = idmap_show(&daemon->groups, attr->stat.st_gid);
}

void reply_attr(fuse_req_t request, fuse_ino_t id, int err, const struct attr *attr)
{
    if (err) {
        reply_status(request, id, err);
        return;
    }
    struct fuse_entry_param entry;
    reply_describe(daemon_of(request), attr, &entry);
    fuse_reply_attr(request, &entry.attr, entry.attr_timeout);
}

void reply_entry(fuse_req_t request, fuse_ino_t dir, int err, const struct attr *attr,
                 const struct fuse_file_info *file)
{
    if (err) {
        reply_status(request, dir, err);
        return;
    }
    /* The kernel keeps the name from being removed until it has the reply, so this is in time. */
    struct volume *volume = volume_of(request);
    struct fuse_entry_param entry;
    reply_describe(daemon_of(request), attr, &entry);
    volume_pin(volume, entry.ino);
    if ((file ? fuse_reply_create(request, &entry, file) : fuse_reply_entry(request, &entry)) != 0)
        volume_unpin(volume, entry.ino, 1);
}
