/* The ioctls that btreefsctl sends to a mount's root directory. This header needs no libfuse. */
#pragma once

#include "volume/snapshot.h"

#include <sys/ioctl.h>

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
