#include "compat/libfuse.h"

#include <stddef.h>

/* Newer than some kernel headers. */
#define OPCODE_TMPFILE 51
#define OPCODE_STATX 52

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
    char *body = (char *)(request + 1);
    switch (request->opcode) {
    case FUSE_LSEEK:
        translate_lseek(request);
        break;
    case OPCODE_TMPFILE: /* libfuse knows it from 3.17 */
        request->opcode = FUSE_CREATE;
        body[sizeof(struct fuse_create_in)] = 0;
        break;
    case OPCODE_STATX: /* a 3.18 built without statx never replies; an unknown opcode gets ENOSYS */
        request->opcode = 0;
        break;
    case FUSE_SETATTR:
        ((struct fuse_setattr_in *)body)->padding = ((struct fuse_setattr_in *)body)->valid;
        break;
    default:
        break;
    }
}

uint32_t libfuse_setattr_flags(const struct fuse_in_header *request)
{
    return ((const struct fuse_setattr_in *)(request + 1))->padding;
}
