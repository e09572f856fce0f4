#include "mount/pagecache.h"

#include "mount/deferred.h"
#include "mount/reply.h"

#include <stdlib.h>

struct refusal {
    const struct daemon *daemon;
    fuse_req_t write; /* one that is waiting for its reply, or NULL */
    inode_id id;
    off_t offset;
    size_t size;
    int err;
};

static void drop_pages(const void *job)
{
    const struct refusal *refusal = job;
    fuse_lowlevel_notify_inval_inode(refusal->daemon->session, refusal->id, refusal->offset,
                                     (off_t)refusal->size);
    if (refusal->write)
        reply_status(refusal->write, refusal->id, refusal->err);
}

void pagecache_discard(const struct daemon *daemon, inode_id id, off_t offset, size_t size)
{
    const struct refusal refusal = {.daemon = daemon, .id = id, .offset = offset, .size = size};
    deferred_run(drop_pages, &refusal, sizeof refusal);
}

static void on_retrieved(fuse_req_t request, void *cookie, fuse_ino_t id, off_t offset,
                         struct fuse_bufvec *readable)
{
    (void)offset;
    struct refusal *refusal = cookie;
    refusal->size = fuse_buf_size(readable);
    fuse_reply_none(request);
    if (refusal->size == 0 || deferred_run(drop_pages, refusal, sizeof *refusal) != 0)
        reply_status(refusal->write, id, refusal->err);
    free(refusal);
}

/*
 * The kernel copies a write into its pages before it sends it, and from Linux 7.3 leaves it there
 * after an error. They must go before the writer can read again. But until the reply the kernel
 * keeps a page locked that it has only partly filled, and before 5.12 all of them; to drop one then
 * would wait for ever. So first ask how much of the range is readable.
 */
void pagecache_fail_write(fuse_req_t request, inode_id id, off_t offset, size_t size, int err)
{
    const struct daemon *daemon = daemon_of(request);
    const bool recent = daemon->kernel_flags & FUSE_INIT_EXT; /* Linux 5.17 or later */
    struct refusal *refusal = recent ? malloc(sizeof *refusal) : NULL;
    if (refusal) {
        *refusal = (struct refusal){daemon, request, id, offset, size, err};
        if (fuse_lowlevel_notify_retrieve(daemon->session, id, size, offset, refusal) == 0)
            return;
    }
    free(refusal);
    reply_status(request, id, err);
}

void pagecache_add_callback(struct fuse_lowlevel_ops *ops)
{
    ops->retrieve_reply = on_retrieved;
}
