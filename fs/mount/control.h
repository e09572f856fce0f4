/* The ioctls that btreefsctl sends to a mount's root directory. This header needs no libfuse. */
#pragma once

#include "base/clock.h"
#include "history/snapshot.h"
#include "volume/savings.h"
#include "volume/volume.h"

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

/* Which file the daemon has open, whatever it is called by now. */
struct control_image {
    uint64_t device, inode; /* both 0 for a block device */
};

#define CONTROL_IMAGE _IOR(CONTROL_MAGIC, 6, struct control_image)

/* After a remount: whether every change is to be committed. Only for the mount's owner and root. */
#define CONTROL_SET_SYNC _IOW(CONTROL_MAGIC, 7, uint32_t)

/* Also one that has branches. */
#define CONTROL_SNAPSHOT_FORCE_DELETE _IOW(CONTROL_MAGIC, 8, struct control_name)

#define CONTROL_SAVINGS _IOR(CONTROL_MAGIC, 16, struct savings)

/* A mount outlasts an upgrade of the programs. Release 1.0 has shorter forms of two structs, and
 * their sizes are part of the commands. */
#define CONTROL_INFO_1 _IOR(CONTROL_MAGIC, 1, char[offsetof(struct volume_info, held_bytes)])
#define CONTROL_SNAPSHOT_NEXT_1                                                                    \
    _IOWR(CONTROL_MAGIC, 4, char[offsetof(struct snapshot_info, branched)])
static_assert(_IOC_SIZE(CONTROL_INFO_1) == 184 && _IOC_SIZE(CONTROL_SNAPSHOT_NEXT_1) == 296,
              "as in release 1.0");

/* `payload` must start zeroed, for what an older daemon does not fill in. */
static inline int control_ask(int root, unsigned long command, void *payload)
{
    const unsigned long older = command == CONTROL_INFO                    ? CONTROL_INFO_1
                                : command == CONTROL_SNAPSHOT_NEXT         ? CONTROL_SNAPSHOT_NEXT_1
                                : command == CONTROL_SNAPSHOT_FORCE_DELETE ? CONTROL_SNAPSHOT_DELETE
                                                                           : 0;
    if (ioctl(root, command, payload) == 0 ||
        (errno == ENOTTY && older && ioctl(root, older, payload) == 0))
        return 0;
    return last_error();
}

/* A program that never stops storing is waited for only so long. */
#define CONTROL_FLUSH_SECONDS 60U
#define CONTROL_FLUSH_ROUNDS 16U

/*
 * Gets what programs have stored through mappings to the daemon; `root` is the mount's root.
 * Returns false if the daemon does not answer.
 *
 * On FUSE, syncfs need not wait for the write-backs that it starts. They queue ahead of later
 * requests, a batch at a time, so they are done once two requests have passed without meeting any.
 * It also passes over files while too many are queued, so it is repeated until it starts none.
 */
static inline bool control_flush_mappings(int root)
{
    const uint64_t deadline = clock_ns() + CONTROL_FLUSH_SECONDS * NS_PER_SECOND;
    struct control_writebacks now;
    if (ioctl(root, CONTROL_WRITEBACKS, &now) != 0)
        return false;
    for (unsigned round = 0; round < CONTROL_FLUSH_ROUNDS; round++) {
        const uint64_t at_start = now.ended;
        syncfs(root);
        for (unsigned quiet = 0; quiet < 2 && clock_ns() < deadline;) {
            const uint64_t before = now.ended;
            if (ioctl(root, CONTROL_WRITEBACKS, &now) != 0)
                return false;
            quiet = now.begun == before ? quiet + 1 : 0;
        }
        if (now.begun == at_start)
            break;
    }
    return true;
}
