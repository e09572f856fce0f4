#include "mount/handshake.h"

#include "mount/loop.h"

#include <unistd.h>

#define PROTOCOL_MINOR 31U

/* How many reads and write-backs may queue ahead of another request. */
#define MAX_BACKGROUND 64U

/*
 * Left out on purpose:
 *   ATOMIC_O_TRUNC    leaves truncation to OPEN, which the kernel is told not to send
 *   ASYNC_DIO         lets a buffered read keep old bytes after a direct write has completed
 *   AUTO_INVAL_DATA   nothing but the kernel changes a file
 *   READDIRPLUS_AUTO  guesses worse than foresight.h does
 *   WRITEBACK_CACHE   reports a full disk only at close, and takes over sizes and times
 */
static uint32_t wanted_flags(const struct options *options)
{
    uint32_t flags = FUSE_ASYNC_READ | FUSE_BIG_WRITES | FUSE_MAX_PAGES | FUSE_DO_READDIRPLUS |
                     FUSE_PARALLEL_DIROPS | FUSE_CACHE_SYMLINKS | FUSE_EXPORT_SUPPORT |
                     FUSE_HANDLE_KILLPRIV_V2;
    if (!options->no_xattrs)
        flags |= FUSE_DONT_MASK;
    /* This also turns on the kernel's permission checks, where the mount was made without them. */
    if (!options->no_permissions && (!options->no_xattrs || !options->point))
        flags |= FUSE_POSIX_ACL;
    return flags;
}

void handshake_answer(void *context, struct fuse_conn_info *unused)
{
    (void)unused;
    struct daemon *daemon = context;
    const struct fuse_in_header *request = loop_request();
    const struct fuse_init_in *offer = (const struct fuse_init_in *)(request + 1);
    const struct {
        struct fuse_out_header header;
        struct libfuse_init_out terms;
    } reply = {{.len = sizeof reply, .unique = request->unique},
               {.major = FUSE_KERNEL_VERSION,
                .minor = (uint32_t)min_u64(offer->minor, PROTOCOL_MINOR),
                .max_readahead = offer->max_readahead,
                .flags = offer->flags & wanted_flags(&daemon->options),
                .max_background = MAX_BACKGROUND,
                /* While the connection counts as congested, syncfs passes over files. */
                .congestion_threshold = UINT16_MAX,
                .max_write = MAX_TRANSFER,
                .time_gran = 1,
                .max_pages = (uint16_t)(MAX_TRANSFER / (size_t)getpagesize())}};
    daemon->kernel_flags = offer->flags;
    if (write(fuse_session_fd(daemon->session), &reply, sizeof reply) != sizeof reply)
        fuse_session_exit(daemon->session);
    /* The kernel made the root before it knew of ACLs. From Linux 6.2 it therefore asks for that
     * one's ACL on each path of a user who is not the owner. This cures it, up to the kernels of
     * July 2026, which keep the mark. */
    if (reply.terms.flags & FUSE_POSIX_ACL)
        fuse_lowlevel_notify_inval_inode(daemon->session, FUSE_ROOT_ID, -1, 0);
}
