/* Callbacks for the contents of files. */
#include "mount/callbacks.h"

#include "data/file.h"
#include "mount/loop.h"
#include "mount/mappings.h"
#include "mount/pagecache.h"
#include "mount/privileges.h"
#include "mount/reply.h"
#include "names/readahead.h"
#include "volume/copy.h"
#include "volume/volume.h"

#include <fcntl.h>

/* The reply has 32 bits for the count, and a caller cannot be interrupted meanwhile. */
#define MAX_COPY_BYTES GIB

/*
 * ENOSYS makes a kernel that has the flag `support` open by itself from then on, and keep its
 * cached pages. But libfuse enforces allow_root at each open, and lets any read or write through.
 */
static void reply_open(fuse_req_t request, struct fuse_file_info *file, uint32_t support)
{
    const struct daemon *daemon = daemon_of(request);
    file->keep_cache = 1;
    if ((daemon->kernel_flags & support) && !daemon->options.allow_root)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_open(request, file);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    /* Whoever passed /dev/fd/N may have mounted it read-write. The kernel would then let programs
     * store through mappings, and drop the stores. */
    const struct options *options = &daemon_of(request)->options;
    const bool must_check = options->read_only && !options->point;
    if (must_check && (file->flags & O_ACCMODE) != O_RDONLY)
        fuse_reply_err(request, EROFS);
    else
        reply_open(request, file, must_check ? 0 : FUSE_NO_OPEN_SUPPORT);
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    reply_open(request, file, FUSE_NO_OPENDIR_SUPPORT);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    size_t done = 0;
    char *buffer = loop_reply_buffer();
    struct volume *volume = volume_of(request);
    int err = size > MAX_TRANSFER ? -EINVAL : mappings_note_pages(daemon_of(request), id);
    if (!err)
        err = file_read(volume, id, (uint64_t)offset, buffer, size, &done);
    if (err) {
        reply_status(request, id, err);
        return;
    }
    fuse_reply_buf(request, buffer, done);
    if (done < size)
        readahead_next_file(volume, id);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    char target[MAX_SYMLINK + 1];
    int err = file_readlink(volume_of(request), id, target);
    if (err)
        reply_status(request, id, err);
    else
        fuse_reply_readlink(request, target);
}

static int write_file(fuse_req_t request, fuse_ino_t id, const char *data, size_t size,
                      off_t offset, const struct fuse_file_info *file)
{
    const bool direct = !file->writepage && (file->flags & O_DIRECT);
    const struct options *options = &daemon_of(request)->options;
    TRY(mappings_note_pages(daemon_of(request), id));
    if (!file->writepage)
        TRY(privileges_drop_for_write(request, id, direct));
    TRY(file_write(volume_of(request), id, (uint64_t)offset, data, size,
                   file->writepage          ? WRITE_LATE
                   : file->flags & O_APPEND ? WRITE_APPEND
                                            : WRITE_NOW));
    /* The kernel follows a synchronous write with FSYNC, except a direct one. And it does not know
     * of the sync option if another program made the mount. */
    if (!(direct && (file->flags & O_DSYNC)) && !(options->sync && !options->point))
        return 0;
    loop_about_to_wait();
    return volume_sync(volume_of(request));
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(request);
    if (file->writepage)
        mappings_begin_writeback();
    int err = write_file(request, id, data, size, offset, file);
    if (file->writepage)
        mappings_end_writeback();
    if (file->writepage && inode_id_snapshot(id))
        pagecache_discard(daemon, id, offset, size);
    if (!err) {
        fuse_reply_write(request, size);
        file_expect_write(daemon->volume, size);
    } else if (file->writepage || (file->flags & O_DIRECT)) {
        reply_status(request, id, err);
    } else {
        pagecache_fail_write(request, id, offset, size, err);
    }
}

static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    loop_about_to_wait();
    int err = volume_sync(volume_of(request));
    /* Never the host's own errno: ENOSYS would make this and every later fsync succeed. */
    reply_status(request, id, err && err != -ENOSPC && err != ERR_IMAGE_GONE ? -EIO : err);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    int err = privileges_drop_for_fallocate(request, id);
    if (!err)
        err = file_allocate(volume_of(request), id, mode, (uint64_t)offset, (uint64_t)length);
    reply_status(request, id, reply_after_change(request, err));
}

/* The kernel has written back both ranges, and drops its pages of the target afterwards. */
static void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_file, size_t size, int flags)
{
    (void)from_file, (void)to_file;
    const struct file_copy copy = {from, to, (uint64_t)from_offset, (uint64_t)to_offset,
                                   min_u64(size, MAX_COPY_BYTES)};
    uint64_t done = 0;
    loop_about_to_wait();
    int err = flags ? -EINVAL : privileges_drop_for_fallocate(request, to);
    if (!err)
        err = copy_range(volume_of(request), &copy, &done);
    err = reply_after_change(request, done > 0 ? 0 : err);
    if (err)
        reply_status(request, to, err);
    else
        fuse_reply_write(request, done);
}

/* Locks have no callback: the kernel then does them itself. */
void callbacks_add_files(struct fuse_lowlevel_ops *ops)
{
    ops->open = on_open;
    ops->opendir = on_opendir;
    ops->read = on_read;
    ops->readlink = on_readlink;
    ops->write = on_write;
    ops->fsync = on_fsync;
    ops->fsyncdir = on_fsync;
    ops->fallocate = on_fallocate;
    LIBFUSE_SET_COPY_FILE_RANGE(ops, on_copy_file_range);
}
