/* Callbacks for the contents of files. */
#include "mount/daemon.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "mount/loop.h"
#include "mount/pagecache.h"
#include "mount/privileges.h"
#include "names/readahead.h"
#include "volume/volume.h"

#include <fcntl.h>

/* ENOSYS makes the kernel open files by itself from then on, and keep their cached pages. */
static void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)node;
    (void)file;
    fuse_reply_err(request, ENOSYS);
}

static void on_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    size_t done = 0;
    char *buffer = loop_reply_buffer();
    struct volume *volume = volume_of(request);
    int err = size > MAX_TRANSFER ? -EINVAL
                                  : file_read(volume, node, (uint64_t)offset, buffer, size, &done);
    if (err) {
        reply_status(request, node, err);
        return;
    }
    fuse_reply_buf(request, buffer, done);
    if (done < size)
        readahead_next_file(volume, node);
}

static void on_readlink(fuse_req_t request, fuse_ino_t node)
{
    char target[MAX_SYMLINK + 1];
    int err = file_readlink(volume_of(request), node, target);
    if (err)
        reply_status(request, node, err);
    else
        fuse_reply_readlink(request, target);
}

/* Before a buffered write the kernel has seen to this already; before a direct one it has not. */
static int drop_privileges(fuse_req_t request, fuse_ino_t node, bool direct)
{
    struct volume *volume = volume_of(request);
    size_t size;
    if (direct && xattr_get(volume, node, "security.capability", NULL, 0, &size) == 0)
        TRY(xattr_remove(volume, node, "security.capability"));
    mode_t bits = privileges_must_drop() ? privileges_to_drop(request, node) : 0;
    if (!bits)
        return 0;
    TRY(attr_set(volume, node, &(struct attr_change){.clear_mode = bits}, NULL));
    /* Attributes only, for which the kernel waits for nothing; so it is safe within a request. */
    fuse_lowlevel_notify_inval_inode(daemon_of(request)->session, node, -1, 0);
    return 0;
}

static int write_file(fuse_req_t request, fuse_ino_t node, const char *data, size_t size,
                      off_t offset, const struct fuse_file_info *file)
{
    const bool direct = !file->writepage && (file->flags & O_DIRECT);
    TRY(drop_privileges(request, node, direct));
    TRY(file_write(volume_of(request), node, (uint64_t)offset, data, size,
                   file->writepage ? WRITE_LATE : WRITE_NOW));
    /* The kernel follows a synchronous write with FSYNC, except a direct one. */
    if (!direct || !(file->flags & O_DSYNC))
        return 0;
    loop_about_to_wait();
    return volume_sync(volume_of(request));
}

static void on_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(request);
    if (file->writepage)
        daemon->writebacks_begun++;
    int err = write_file(request, node, data, size, offset, file);
    if (file->writepage)
        daemon->writebacks_ended++;
    if (file->writepage && inode_id_snapshot(node))
        pagecache_discard(daemon, node);
    if (err) {
        reply_status(request, node, err);
        return;
    }
    fuse_reply_write(request, size);
    file_expect_write(daemon->volume, size);
}

static void on_fsync(fuse_req_t request, fuse_ino_t node, int data_only,
                     struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    loop_about_to_wait();
    int err = volume_sync(volume_of(request));
    /* Never the host's own errno: ENOSYS would make this and every later fsync succeed. */
    reply_status(request, node, err && err != -ENOSPC ? -EIO : err);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    int err = file_allocate(volume_of(request), node, mode, (uint64_t)offset, (uint64_t)length);
    reply_status(request, node, finish_change(request, err));
}

/* Locks and copy_file_range have no callback: the kernel then does them itself. */
void files_install(struct fuse_lowlevel_ops *ops)
{
    ops->open = on_open;
    ops->opendir = on_open;
    ops->read = on_read;
    ops->readlink = on_readlink;
    ops->write = on_write;
    ops->fsync = on_fsync;
    ops->fsyncdir = on_fsync;
    ops->fallocate = on_fallocate;
}
