#include "edit/location.h"

#include "base/array.h"
#include "names/namespace.h"
#include "names/walk.h"

struct removal {
    const struct edit *edit;
    const char *top;
    ARRAY(inode_id) directories; /* from the top down to the one being emptied */
};

static int remove_entry(struct removal *removal, const struct walk_entry *entry)
{
    struct volume *volume = removal->edit->volume;
    if (entry->event == WALK_ERROR)
        return entry->error;
    removal->directories.count = entry->depth;
    const inode_id parent = removal->directories.items[entry->depth - 1];
    if (entry->event == WALK_LEAVE)
        return namespace_rmdir(volume, parent, entry->name);
    return S_ISDIR(entry->attr.stat.st_mode)
               ? ARRAY_PUSH(&removal->directories, entry->attr.stat.st_ino)
               : namespace_unlink(volume, parent, entry->name);
}

static int visit(void *context, const struct walk_entry *entry)
{
    struct removal *removal = context;
    struct job *job = removal->edit->job;
    int err = remove_entry(removal, entry);
    return err ? JOB_STOP(job, err, "%s%s: %s", removal->top, entry->path, error_text(err))
               : job_advance(job, entry->event == WALK_ENTRY, 0);
}

static int remove_tree(const struct edit *edit, const struct location *top)
{
    struct removal removal = {.edit = edit, .top = top->path};
    TRY(ARRAY_PUSH(&removal.directories, top->attr.stat.st_ino));
    int err = walk_tree(edit->volume, top->attr.stat.st_ino, visit, &removal);
    ARRAY_FREE(&removal.directories);
    return err ? err : namespace_rmdir(edit->volume, top->parent.stat.st_ino, top->name);
}

static int remove_path(const struct edit *edit, const char *path)
{
    struct location location;
    int err = location_find(edit, path, &location);
    if (!err && !location.exists)
        err = -ENOENT;
    if (err)
        return (err == -ENOENT || err == -ENOTDIR) && (edit->flags & EDIT_IF_EXISTS) ? 0 : err;
    if (!location.is_entry)
        return JOB_STOP(edit->job, -EINVAL, "%s: the root, '.' and '..' cannot be removed", path);
    const bool is_directory = S_ISDIR(location.attr.stat.st_mode);
    if (is_directory ? !(edit->flags & EDIT_RECURSIVE) : location.wants_directory)
        return is_directory ? -EISDIR : -ENOTDIR;
    if (edit->flags & EDIT_CHECK_ONLY)
        return 0;
    return is_directory
               ? remove_tree(edit, &location)
               : namespace_unlink(edit->volume, location.parent.stat.st_ino, location.name);
}

int edit_remove(const struct edit *edit, const char *path)
{
    return location_fail(edit, path, remove_path(edit, path));
}
