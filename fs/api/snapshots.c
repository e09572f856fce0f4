/* Snapshots. */
#include "api/handle.h"

#include "history/snapshot.h"

/* A call that is going to be refused commits nothing. */
static int check(btreefs *image, const char *name, bool must_exist)
{
    if (!must_exist && !snapshot_name_is_valid(name))
        return -EINVAL;
    int err = snapshot_find(image->volume, name, &(struct snapshot_info){0});
    return must_exist ? err : err == -ENOENT ? 0 : err ? err : -EEXIST;
}

/* Outside a batch, since on a full image the change needs commits of its own. */
static int commit_and(btreefs *image, const char *name,
                      int (*change)(struct volume *, const char *))
{
    TRY(check(image, name, change != snapshot_create));
    image->rolling_back = change == snapshot_rollback;
    if (image->rolling_back && image->pins > 0)
        return -EBUSY;
    TRY(volume_commit_batch(image->volume));
    volume_set_batch(image->volume, false);
    int err = change(image->volume, name);
    volume_set_batch(image->volume, true);
    return err ? err : volume_sync(image->volume);
}

static int run(btreefs *image, const char *name, int (*change)(struct volume *, const char *))
{
    struct error error;
    TRY(handle_begin_change(image, 0, 0));
    int err = snapshot_explain(commit_and(image, name, change), name, &error);
    image->rolling_back = false;
    handle_end_change(image, NULL, 0);
    if (err == -EBUSY)
        error_format(&error, "cannot be rolled back while files are open; close them first");
    return message_set_text(image->name, err, &error);
}

int btreefs_snapshot_create(btreefs *image, const char *name)
{
    return run(image, name, snapshot_create);
}

int btreefs_snapshot_delete(btreefs *image, const char *name)
{
    return run(image, name, snapshot_delete);
}

int btreefs_snapshot_rollback(btreefs *image, const char *name)
{
    return run(image, name, snapshot_rollback);
}

int btreefs_snapshot_list(btreefs *image,
                          int (*each)(void *context, const struct btreefs_snapshot *snapshot),
                          void *context)
{
    TRY(handle_begin_read(image, 0, 0));
    for (struct snapshot_info info = {0};;) {
        int err = snapshot_next(image->volume, info.id, &info);
        if (err == -ENOENT)
            return 0;
        TRY(handle_end(image, NULL, err ? err : snapshot_measure(image->volume, &info)));
        TRY(each(context, &(struct btreefs_snapshot){info.name, info.seconds, info.unique_bytes,
                                                     info.damaged}));
    }
}
