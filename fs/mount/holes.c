/*
 * SEEK_DATA and SEEK_HOLE.
 *
 * The kernel does not write mapped pages back before it asks, and a copying tool that was told of a
 * hole there would lose the data. So before a hole is reported, the kernel is made to write them.
 */
#include "mount/callbacks.h"

#include "data/file.h"
#include "mount/deferred.h"
#include "mount/mappings.h"
#include "mount/reply.h"

#include <unistd.h>

struct seek {
    fuse_req_t request;
    inode_id id;
    uint64_t offset;
    int whence;
};

static int find(const struct seek *seek, uint64_t *found)
{
    return file_seek(volume_of(seek->request), seek->id, seek->offset, seek->whence, found);
}

static void answer(const struct seek *seek, int err, uint64_t found)
{
    if (err)
        reply_status(seek->request, seek->id, err);
    else
        libfuse_reply_lseek(seek->request, (off_t)found);
}

static void flush_and_answer(const void *job)
{
    const struct seek *seek = job;
    mappings_flush_file(daemon_of(seek->request), seek->id, seek->offset);
    uint64_t found = 0;
    int err = find(seek, &found);
    answer(seek, err, found);
}

/* Whether an answer says that some part of the file is a hole. */
static bool claims_hole(const struct seek *seek, uint64_t size, int err, uint64_t found)
{
    if (err)
        return err == -ENXIO && seek->offset < size;
    return seek->whence == SEEK_DATA ? found > seek->offset : found < size;
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    (void)file;
    const struct seek seek = {request, id, (uint64_t)offset, whence};
    struct attr attr = {0};
    uint64_t found = 0;
    int err = attr_get(volume_of(request), id, &attr);
    if (!err)
        err = find(&seek, &found);
    const bool writable = !daemon_of(request)->options.read_only && !inode_id_snapshot(id);
    if (writable && claims_hole(&seek, (uint64_t)attr.stat.st_size, err, found) &&
        (err = deferred_run(flush_and_answer, &seek, sizeof seek)) == 0)
        return;
    answer(&seek, err, found);
}

void callbacks_add_holes(struct fuse_lowlevel_ops *ops)
{
    libfuse_set_lseek(ops, on_lseek);
}
