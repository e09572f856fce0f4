/* Serves the ioctls of control.h. */
#include "mount/control.h"

#include "mount/callbacks.h"
#include "mount/loop.h"
#include "mount/mappings.h"
#include "mount/reply.h"
#include "mount/snapdir.h"
#include "store/host.h"
#include "volume/volume.h"

#include <unistd.h>

union payload {
    struct volume_info info;
    struct control_name name;
    struct snapshot_info snapshot;
    struct control_writebacks writebacks;
    struct control_image image;
    struct savings savings;
    uint32_t flag;
};

static int check_caller(fuse_req_t request)
{
    const uid_t caller = fuse_req_ctx(request)->uid;
    return caller == 0 || caller == getuid() ? 0 : -EPERM;
}

static int identify_image(struct volume *volume, struct control_image *image)
{
    struct stat file;
    if (fstat(host_fd(volume_store(volume)->device), &file) != 0)
        return last_error();
    if (S_ISREG(file.st_mode))
        *image = (struct control_image){file.st_dev, file.st_ino};
    return 0;
}

static int change_snapshot(fuse_req_t request, struct control_name *name,
                           int (*change)(struct volume *, const char *))
{
    TRY(check_caller(request));
    name->name[MAX_NAME] = 0;
    int err = change(volume_of(request), name->name);
    /* Drops the kernel's copy of the listing, whose pages it never keeps locked during a request.
     */
    fuse_lowlevel_notify_inval_inode(daemon_of(request)->session, SNAPDIR_LIST, 0, 0);
    return err;
}

static int serve(fuse_req_t request, unsigned command, union payload *payload)
{
    struct volume *volume = volume_of(request);
    switch (command) {
    case CONTROL_INFO:
    case CONTROL_INFO_1:
        volume_info(volume, &payload->info);
        return snapshot_count(volume, &payload->info.snapshots);
    case CONTROL_SAVINGS:
        return savings_measure(volume, &payload->savings);
    case CONTROL_SNAPSHOT_CREATE:
        return change_snapshot(request, &payload->name, snapshot_create);
    case CONTROL_SNAPSHOT_DELETE:
        return change_snapshot(request, &payload->name, snapshot_delete);
    case CONTROL_SNAPSHOT_FORCE_DELETE:
        return change_snapshot(request, &payload->name, snapshot_force_delete);
    case CONTROL_SNAPSHOT_NEXT:
    case CONTROL_SNAPSHOT_NEXT_1:
        TRY(snapshot_next(volume, payload->snapshot.id, &payload->snapshot));
        return snapshot_measure(volume, &payload->snapshot);
    case CONTROL_WRITEBACKS:
        mappings_count_writebacks(&payload->writebacks);
        return 0;
    case CONTROL_IMAGE:
        return identify_image(volume, &payload->image);
    case CONTROL_SET_SYNC:
        TRY(check_caller(request));
        daemon_of(request)->options.sync = payload->flag != 0;
        return 0;
    default:
        return -ENOTTY;
    }
}

static void on_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, void *argument,
                     struct fuse_file_info *file, unsigned flags, const void *in, size_t in_size,
                     size_t out_size)
{
    (void)argument;
    (void)file;
    (void)flags;
    union payload payload;
    if (id != ROOT_ID || in_size > sizeof payload || out_size > sizeof payload) {
        fuse_reply_err(request, ENOTTY);
        return;
    }
    memset(&payload, 0, sizeof payload);
    if (in_size > 0)
        memcpy(&payload, in, in_size);
    loop_about_to_wait();
    int err = serve(request, command, &payload);
    if (err)
        reply_status(request, id, err);
    else
        fuse_reply_ioctl(request, 0, &payload, out_size);
}

void callbacks_add_control(struct fuse_lowlevel_ops *ops)
{
    LIBFUSE_SET_IOCTL(ops, on_ioctl);
}
