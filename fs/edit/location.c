#include "edit/location.h"

#include "names/namespace.h"
#include "names/path.h"

#include <stdlib.h>

int location_find(const struct edit *edit, const char *path, struct location *location)
{
    struct path_place place = {0};
    struct query query = {.store = &edit->volume->store};
    while (query_attempt(&query))
        query.result = path[0] ? path_locate(edit->volume, ROOT_ID, path, false, &place) : -ENOENT;
    *location = (struct location){.path = path};
    TRY(query.result);
    location->is_entry = place.is_entry;
    location->wants_directory = place.wants_directory;
    location->exists = place.exists;
    memcpy(location->name, place.name, sizeof location->name);
    attr_fill(&place.parent, 0, &location->parent);
    attr_fill(&place.inode, 0, &location->attr);
    return 0;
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
        char *above = strndup(path, end);
        int err = above ? location_find(edit, above, &step) : -ENOMEM;
        if (!err && !step.exists)
            err = location_create(&usable, &step, S_IFDIR | ACCESSPERMS);
        free(above);
        TRY(err);
    }
}

static const char *explain(const struct edit *edit, int err)
{
    struct volume_info info;
    volume_info(edit->volume, &info);
    if (err == -ENOSPC && info.held_bytes)
        return "No space left; readers of older commits keep some from being reused until they end";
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
