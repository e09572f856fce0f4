#include "edit/location.h"

#include "names/namespace.h"
#include "names/path.h"

#include <stdlib.h>

/* Looks at the first `end` bytes of the path. */
static int find(const struct edit *edit, const char *path, size_t end, struct location *location)
{
    *location = (struct location){.path = path, .wants_directory = end && path[end - 1] == '/'};
    if (!path[0])
        return -ENOENT;
    while (end > 0 && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start > 0 && path[start - 1] != '/')
        start--;
    if (end - start > MAX_NAME)
        return -ENAMETOOLONG;
    const char *name = memcpy(location->name, path + start, end - start);
    location->is_entry = name[0] && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;

    char *above = strndup(path, location->is_entry ? start : end);
    int err = above ? path_resolve(edit->volume, ROOT_ID, above, true, &location->parent) : -ENOMEM;
    free(above);
    TRY(err);
    location->attr = location->parent;
    if (location->is_entry)
        err = namespace_lookup(edit->volume, location->parent.stat.st_ino, name, &location->attr);
    location->exists = !err;
    return err == -ENOENT ? 0 : err;
}

int location_find(const struct edit *edit, const char *path, struct location *location)
{
    return find(edit, path, strlen(path), location);
}

int location_create(const struct edit *edit, struct location *location, mode_t mode)
{
    const struct stat *parent = &location->parent.stat;
    const struct new_inode spec = {
        .mode = mode, .umask = edit->umask, .uid = parent->st_uid, .gid = parent->st_gid};
    return namespace_create(edit->volume, parent->st_ino, location->name, &spec, &location->attr);
}

int location_make_parents(const struct edit *edit, const char *path)
{
    struct edit usable = *edit;
    usable.umask &= ~(mode_t)(S_IWUSR | S_IXUSR);
    for (size_t end = 0;;) {
        end += strspn(path + end, "/");
        end += strcspn(path + end, "/");
        if (!path[end + strspn(path + end, "/")])
            return 0;
        struct location step;
        TRY(find(edit, path, end, &step));
        if (!step.exists)
            TRY(location_create(&usable, &step, S_IFDIR | ACCESSPERMS));
    }
}

static const char *explain(const struct edit *edit, int err)
{
    struct volume_info info;
    volume_info(edit->volume, &info);
    if (err == -ENOSPC)
        return info.cap_bytes ? "No space left; see whether the size cap or the host is the limit"
                              : "No space left on the host";
    return err == -ENOENT ? "No such file or directory in the image" : error_text(err);
}

int location_fail(const struct edit *edit, const char *path, int err)
{
    return err ? JOB_STOP(edit->job, err, "%s: %s", path, explain(edit, err)) : 0;
}

bool edit_is_directory(const struct edit *edit, const char *path)
{
    struct attr attr;
    return path[0] && path_resolve(edit->volume, ROOT_ID, path, true, &attr) == 0 &&
           S_ISDIR(attr.stat.st_mode);
}
