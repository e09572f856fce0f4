#include "edit/location.h"

#include "names/namespace.h"
#include "names/path.h"

/* A symlink that took the place of its own target would destroy it. */
static bool is_one_file(const struct edit *edit, const struct location *from,
                        const struct location *to)
{
    struct attr target;
    return to->exists && (from->attr.stat.st_ino == to->attr.stat.st_ino ||
                          (path_resolve(edit->volume, ROOT_ID, from->path, true, &target) == 0 &&
                           target.stat.st_ino == to->attr.stat.st_ino));
}

static int move(const struct edit *edit, const struct location *from, const struct location *to)
{
    const char *cause = NULL;
    int err = -EINVAL;
    if (!from->is_entry || !to->is_entry)
        cause = "the root, '.' and '..' cannot be moved or replaced";
    else if (is_one_file(edit, from, to))
        cause = "they are the same file";
    else if ((from->wants_directory || to->wants_directory) && !S_ISDIR(from->attr.stat.st_mode))
        err = -ENOTDIR;
    else
        err = namespace_rename(edit->volume, from->parent.stat.st_ino, from->name,
                               to->parent.stat.st_ino, to->name, 0, NULL);
    if (!err)
        return 0;
    if (!cause)
        cause = err == -EINVAL ? "a directory cannot go inside itself" : error_text(err);
    return JOB_STOP(edit->job, err, "cannot move %s to %s: %s", from->path, to->path, cause);
}

int edit_move(const struct edit *edit, const char *from, const char *to)
{
    struct location source, destination;
    TRY(location_fail(edit, from, location_find(edit, from, &source)));
    if (!source.exists)
        return location_fail(edit, from, -ENOENT);
    TRY(location_fail(edit, to, location_find(edit, to, &destination)));
    return move(edit, &source, &destination);
}
