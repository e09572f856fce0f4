#include "compat/libfuse.h"

/* Linux 6.1 sends this opcode, and libfuse knows it from 3.17. */
#define OPCODE_TMPFILE 51

#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 9)

void libfuse_set_lseek(struct fuse_lowlevel_ops *ops, libfuse_lseek_callback *callback)
{
    ops->lseek = callback;
}

void libfuse_reply_lseek(fuse_req_t request, off_t offset)
{
    fuse_reply_lseek(request, offset);
}

static void translate_lseek(struct fuse_in_header *request)
{
    (void)request;
}

#else

/* BMAP also takes two numbers and returns one, and comes only from mounts of block devices. */
static libfuse_lseek_callback *on_lseek;

static void on_bmap(fuse_req_t request, fuse_ino_t inode, size_t whence, uint64_t offset)
{
    on_lseek(request, inode, (off_t)offset, (int)whence, NULL);
}

void libfuse_set_lseek(struct fuse_lowlevel_ops *ops, libfuse_lseek_callback *callback)
{
    on_lseek = callback;
    ops->bmap = on_bmap;
}

void libfuse_reply_lseek(fuse_req_t request, off_t offset)
{
    fuse_reply_bmap(request, (uint64_t)offset);
}

static void translate_lseek(struct fuse_in_header *request)
{
    const struct fuse_lseek_in seek = *(struct fuse_lseek_in *)(request + 1);
    request->opcode = FUSE_BMAP;
    *(struct fuse_bmap_in *)(request + 1) =
        (struct fuse_bmap_in){.block = seek.offset, .blocksize = seek.whence};
}

#endif

void libfuse_translate(struct fuse_in_header *request)
{
    if (request->opcode == FUSE_LSEEK) {
        translate_lseek(request);
    } else if (request->opcode == OPCODE_TMPFILE) {
        char *name = (char *)(request + 1) + sizeof(struct fuse_create_in);
        request->opcode = FUSE_CREATE;
        name[0] = 0;
    }
}
