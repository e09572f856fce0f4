/* Snapshots. */
#include "api/handle.h"

#include "history/branch.h"
#include "history/snapshot.h"

typedef int snapshot_step(struct volume *volume, const char *name);

static int exists(struct volume *volume, const char *name)
{
    return snapshot_find(volume, name, &(struct snapshot_info){0});
}

static int is_free(struct volume *volume, const char *name)
{
    if (!snapshot_name_is_valid(name))
        return -EINVAL;
    const int err = exists(volume, name);
    return err == -ENOENT ? 0 : err ? err : -EEXIST;
}

static int is_newest(struct volume *volume, const char *name)
{
    struct snapshot_info info = {0};
    TRY(snapshot_find(volume, name, &info));
    const int err = snapshot_next(volume, info.id, &info);
    return err == -ENOENT ? 0 : err ? err : -ENOTEMPTY;
}

static int has_no_newer_branches(struct volume *volume, const char *name)
{
    struct snapshot_info info = {0};
    TRY(snapshot_find(volume, name, &info));
    const int err = branch_find_marked(volume, info.id, &info);
    return err == -ENOENT ? 0 : err ? err : ERR_BRANCHED;
}

/* Outside a batch, since on a full image the change needs commits of its own. */
static int commit_and(btreefs *image, const char *name, snapshot_step *change)
{
    image->rolling_back = change == snapshot_rollback;
    if (image->rolling_back && image->pins > 0)
        return -EBUSY;
    TRY(volume_commit_batch(image->volume));
    volume_set_batch(image->volume, false);
    int err = change(image->volume, name);
    volume_set_batch(image->volume, true);
    return err ? err : volume_sync(image->volume);
}

/* `check` comes first, so that a call that is refused commits nothing. */
static int run(btreefs *image, const char *name, unsigned flags, snapshot_step *check,
               snapshot_step *change)
{
    struct error error;
    TRY(handle_begin_change(image, flags, BTREEFS_BREAK_BRANCHES));
    int err = check(image->volume, name);
    err = snapshot_explain(err ? err : commit_and(image, name, change), name, &error);
    image->rolling_back = false;
    handle_end_change(image, NULL, 0);
    if (err == -EBUSY)
        error_format(&error, "cannot be rolled back while files are open; close them first");
    if (err == -ENOTEMPTY)
        error_format(&error,
                     "has snapshots newer than '%s'; delete them, or allow that with the "
                     "option delete_newer",
                     name);
    if (err == ERR_BRANCHED)
        error_format(&error,
                     "has branches of %s'%s', which this would break; flatten them, or "
                     "allow that with the option break_branches",
                     change == snapshot_rollback ? "a snapshot newer than " : "", name);
    return message_set_text(image->name, err, &error);
}

int btreefs_snapshot_create(btreefs *image, const char *name)
{
    return run(image, name, 0, is_free, snapshot_create);
}

int btreefs_snapshot_delete(btreefs *image, const char *name, unsigned flags)
{
    return flags & BTREEFS_BREAK_BRANCHES
               ? run(image, name, flags, exists, snapshot_force_delete)
               : run(image, name, flags, snapshot_may_delete, snapshot_delete);
}

int btreefs_snapshot_rollback(btreefs *image, const char *name, unsigned flags)
{
    snapshot_step *check = !(flags & BTREEFS_DELETE_NEWER)  ? is_newest
                           : flags & BTREEFS_BREAK_BRANCHES ? exists
                                                            : has_no_newer_branches;
    return run(image, name, flags & ~(unsigned)BTREEFS_DELETE_NEWER, check, snapshot_rollback);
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
                                                     info.damaged, info.branched}));
    }
}
