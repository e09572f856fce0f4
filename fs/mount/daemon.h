/* The state of one mount, as its callbacks find it. */
#pragma once

#include "compat/libfuse.h"
#include "mount/idmap.h"
#include "mount/options.h"
#include "volume/volume.h"

#include <stdatomic.h>

struct daemon {
    struct options options;
    struct volume *volume;
    struct idmap users, groups;
    struct fuse_session *session;
    uint32_t kernel_flags; /* those that the kernel offered in INIT */
    dev_t device;          /* of the mount; 0 if it is not known */
};

static inline struct daemon *daemon_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}
static inline struct volume *volume_of(fuse_req_t request)
{
    return daemon_of(request)->volume;
}
