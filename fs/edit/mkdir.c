#include "edit/location.h"

static int make_directory(const struct edit *edit, const char *path, mode_t mode)
{
    struct location location;
    if (edit->flags & EDIT_PARENTS) {
        TRY(location_make_parents(edit, path));
        if (edit_is_directory(edit, path))
            return 0;
    }
    TRY(location_find(edit, path, &location));
    if (location.exists)
        return -EEXIST;
    TRY(location_create(edit, &location, S_IFDIR | ACCESSPERMS));
    if (mode == EDIT_DEFAULT_MODE)
        return 0;
    const struct stat *made = &location.attr.stat;
    const struct attr_change change = {.set = SET_MODE, .mode = mode | (made->st_mode & S_ISGID)};
    return attr_set(edit->volume, made->st_ino, &change, NULL);
}

int edit_mkdir(const struct edit *edit, const char *path, mode_t mode)
{
    return location_fail(edit, path, make_directory(edit, path, mode));
}
