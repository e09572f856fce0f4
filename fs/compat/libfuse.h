/*
 * libfuse's low-level API and the kernel's protocol, alike from libfuse 3.3 and the headers of
 * Linux 4.18 on. Include this in place of theirs.
 */
#pragma once

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>
#include <linux/fuse.h>

/* The protocol only grows, so these have one value for good. */
#ifndef FUSE_MAX_PAGES
#define FUSE_MAX_PAGES (1 << 22)
#define FUSE_CACHE_SYMLINKS (1 << 23)
#endif
#ifndef FUSE_NO_OPENDIR_SUPPORT
#define FUSE_NO_OPENDIR_SUPPORT (1 << 24)
#endif
#ifndef FUSE_HANDLE_KILLPRIV_V2
#define FUSE_HANDLE_KILLPRIV_V2 (1 << 28)
#define FUSE_WRITE_KILL_SUIDGID (1 << 2)
#define FATTR_KILL_SUIDGID (1 << 11)
#endif
#ifndef FUSE_INIT_EXT
#define FUSE_INIT_EXT (1 << 30)
#endif

/* The start of struct fuse_init_out, whose last field here dates from Linux 4.20. */
struct libfuse_init_out {
    uint32_t major, minor, max_readahead, flags;
    uint16_t max_background, congestion_threshold;
    uint32_t max_write, time_gran;
    uint16_t max_pages, padding;
};

/* The command of an ioctl is signed in some versions. */
#define LIBFUSE_SET_IOCTL(ops, callback) ((ops)->ioctl = (__typeof__((ops)->ioctl))(callback))

typedef void libfuse_lseek_callback(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                                    struct fuse_file_info *file);

void libfuse_set_lseek(struct fuse_lowlevel_ops *ops, libfuse_lseek_callback *callback);
void libfuse_reply_lseek(fuse_req_t request, off_t offset);

/* Without the callback the kernel copies the bytes itself. */
#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 4)
#define LIBFUSE_SET_COPY_FILE_RANGE(ops, callback) ((ops)->copy_file_range = (callback))
#else
#define LIBFUSE_SET_COPY_FILE_RANGE(ops, callback) ((void)(callback))
#endif

/*
 * Call on each request before libfuse sees it. It rewrites those that some version does not know or
 * gets wrong. O_TMPFILE then arrives as a create with an empty name, and lseek at the callback
 * above.
 */
void libfuse_translate(struct fuse_in_header *request);

/* The FATTR_ flags of a SETATTR as the kernel sent them. libfuse erases those that it does not
 * know. */
uint32_t libfuse_setattr_flags(const struct fuse_in_header *request);
