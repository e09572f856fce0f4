#include "mount/daemon.h"

#include "base/clock.h"
#include "base/report.h"
#include "mount/loop.h"
#include "mount/snapdir.h"
#include "volume/volume.h"

void log_damage(const struct daemon *daemon, fuse_ino_t node, int err)
{
    static atomic_uint_fast64_t quiet_until;
    uint64_t now = clock_ns();
    if (now < quiet_until)
        return;
    quiet_until = now + NS_PER_SECOND;
    report_error("%s: inode %ju: %s", daemon->options.image, (uintmax_t)node, error_text(err));
}

int finish_change(fuse_req_t request, int err)
{
    if (err || !daemon_of(request)->options.sync_changes)
        return err;
    loop_about_to_wait();
    return volume_sync(volume_of(request));
}

void reply_status(fuse_req_t request, fuse_ino_t node, int err)
{
    if (error_is_damage(err)) {
        log_damage(daemon_of(request), node, err);
        err = -EIO;
    }
    fuse_reply_err(request, -err);
}

void entry_from_attr(struct fuse_entry_param *entry, const struct attr *attr)
{
    *entry = (struct fuse_entry_param){
        .ino = attr->stat.st_ino,
        .generation = attr->generation,
        .attr = attr->stat,
        .attr_timeout = CACHE_SECONDS,
        .entry_timeout = snapdir_is_snapshot_root(attr->stat.st_ino) ? 0 : CACHE_SECONDS};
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
    entry_from_attr(&entry, attr);
    volume_pin(volume, entry.ino);
    if ((file ? fuse_reply_create(request, &entry, file) : fuse_reply_entry(request, &entry)) != 0)
        volume_unpin(volume, entry.ino, 1);
}
