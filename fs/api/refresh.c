/* Which commit a read-only handle reads. */
#include "api/handle.h"

int btreefs_refresh(btreefs *image)
{
    TRY(handle_begin_read(image, 0, 0));
    if (image->writable)
        return 0;
    if (!image->file)
        return handle_refuse(image, -EOPNOTSUPP,
                             "is not a file, so its new size is unknown; open it again");
    if (image->open_files > 0)
        return handle_refuse(image, -EBUSY,
                             "cannot move on while files are open; close them first");
    const struct btreefs_options options = {.cache_bytes = image->cache_bytes,
                                            .snapshot = image->snapshot};
    btreefs *newest;
    TRY(btreefs_open(image->file, BTREEFS_READ, &options, &newest));
    /* The lock is shared with forked processes, so it cannot be moved, only left behind. */
    if (volume_store(newest->volume)->commit_id != volume_store(image->volume)->commit_id)
        handle_swap_volumes(image, newest);
    image->snapshot_id = newest->snapshot_id;
    btreefs_abandon(newest);
    return 0;
}

int btreefs_get_commit(btreefs *image, struct btreefs_commit_token *token)
{
    static_assert(sizeof *token == sizeof(struct disk_super), "a token is the superblock");
    if (image->writable)
        return handle_refuse(image, -EINVAL, "is open for writing, and so not at one commit");
    memcpy(token, &volume_store(image->volume)->super, sizeof *token);
    return 0;
}
