/* The ioctls that btreefsctl sends to a mount's root directory. This header needs no libfuse. */
#pragma once

#include "base/clock.h"
#include "history/snapshot.h"

#include <sys/ioctl.h>
#include <unistd.h>

struct control_name {
    char name[MAX_NAME + 1];
};

#define CONTROL_MAGIC 0xb7
#define CONTROL_INFO _IOR(CONTROL_MAGIC, 1, struct volume_info)

/* Only for the mount's owner and root. */
#define CONTROL_SNAPSHOT_CREATE _IOW(CONTROL_MAGIC, 2, struct control_name)
#define CONTROL_SNAPSHOT_DELETE _IOW(CONTROL_MAGIC, 3, struct control_name)

/* Replaces the snapshot whose id is given with the next one, measured, or fails with ENOENT. */
#define CONTROL_SNAPSHOT_NEXT _IOWR(CONTROL_MAGIC, 4, struct snapshot_info)

/* How many write-backs of mapped pages the daemon has met. */
struct control_writebacks {
    uint64_t begun, ended;
};

#define CONTROL_WRITEBACKS _IOR(CONTROL_MAGIC, 5, struct control_writebacks)

/*
 * Gets what programs have stored through mappings to the daemon; `root` is the mount's root.
 *
 * On FUSE, syncfs starts the write-backs but need not wait for them. They queue ahead of a later
 * request, a batch at a time, so they are done once a request has passed without meeting any. A
 * program that never stops storing is waited for only so long.
 */
static inline void control_flush_mappings(int root)
{
    struct control_writebacks before = {.ended = UINT64_MAX}, after;
    syncfs(root);
    const uint64_t deadline = clock_ns() + 60 * NS_PER_SECOND;
    while (ioctl(root, CONTROL_WRITEBACKS, &after) == 0 && after.begun != before.ended &&
           clock_ns() < deadline)
        before = after;
}
