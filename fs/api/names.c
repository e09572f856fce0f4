/* Making, removing and renaming names. */
#include "api/place.h"

#include "data/data.h"
#include "edit/edit.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

static int make_directory(btreefs *image, const char *path, uint32_t mode, unsigned flags)
{
    if (mode & ~(uint32_t)(S_IFMT | ALLPERMS))
        return -EINVAL;
    struct path_place place;
    TRY(place_locate(image, path, flags | BTREEFS_NOFOLLOW, &place));
    if (place.exists && (flags & BTREEFS_PARENTS) &&
        edit_is_directory(&(struct edit){.volume = image->volume}, path[0] ? path : "/"))
        return 0;
    return place_create(image, &place, (struct new_inode){.mode = S_IFDIR | (mode & ALLPERMS)},
                        NULL);
}

int btreefs_mkdir(btreefs *image, const char *path, uint32_t mode, unsigned flags)
{
    TRY(handle_begin_change(image, flags, BTREEFS_PARENTS));
    return handle_end_change(image, path, make_directory(image, path, mode, flags));
}

static int make_node(btreefs *image, const char *path, uint32_t mode, dev_t device, unsigned flags)
{
    const bool is_special = S_ISFIFO(mode) || S_ISSOCK(mode) || S_ISCHR(mode) || S_ISBLK(mode);
    if (mode & ~(uint32_t)(S_IFMT | ALLPERMS) || !(is_special || S_ISREG(mode)))
        return S_ISDIR(mode) ? -EPERM : -EINVAL;
    struct path_place place;
    TRY(place_locate(image, path, flags | BTREEFS_NOFOLLOW, &place));
    if (!place.exists && place.wants_directory)
        return -ENOENT;
    return place_create(image, &place, (struct new_inode){.mode = mode, .device = device}, NULL);
}

int btreefs_mknod(btreefs *image, const char *path, uint32_t mode, uint32_t device_major,
                  uint32_t device_minor, unsigned flags)
{
    TRY(handle_begin_change(image, flags, BTREEFS_PARENTS));
    return handle_end_change(image, path,
                             make_node(image, path, mode & S_IFMT ? mode : mode | S_IFREG,
                                       makedev(device_major, device_minor), flags));
}

/* An entry to remove or rename, which need not exist. */
static int locate_entry(btreefs *image, const char *path, struct path_place *place)
{
    TRY(place_locate(image, path, BTREEFS_NOFOLLOW, place));
    return place->exists && place->wants_directory && !S_ISDIR(inode_mode(&place->inode)) ? -ENOTDIR
                                                                                          : 0;
}

static int remove_entry(btreefs *image, const char *path, unsigned flags)
{
    struct path_place place;
    TRY(locate_entry(image, path, &place));
    if (!place.is_entry && !flags)
        return -EISDIR;
    if (!place.is_entry)
        return !place.name[0] ? -EBUSY : place.name[1] ? -ENOTEMPTY : -EINVAL;
    if (flags & BTREEFS_RECURSIVE) {
        struct error error;
        struct job job = {.error = &error};
        return edit_remove(&(struct edit){image->volume, &job, EDIT_RECURSIVE, 0}, path);
    }
    return (flags ? namespace_rmdir : namespace_unlink)(image->volume, place.parent.number,
                                                        place.name);
}

int btreefs_remove(btreefs *image, const char *path, unsigned flags)
{
    TRY(handle_begin_change(image, flags,
                            flags & BTREEFS_DIRECTORY ? BTREEFS_DIRECTORY : BTREEFS_RECURSIVE));
    return handle_end_change(image, path, remove_entry(image, path, flags));
}

/* An error about two paths names both. */
static int end_with_two(btreefs *image, const char *one, const char *other, int err)
{
    struct error both = {""};
    if (err)
        error_format(&both, "%s -> %s", one, other);
    return handle_end_change(image, both.text, err);
}

static int move(btreefs *image, const char *from_path, const char *to_path, unsigned flags)
{
    struct path_place from, to;
    TRY(locate_entry(image, from_path, &from));
    TRY(place_locate(image, to_path, BTREEFS_NOFOLLOW, &to));
    if (!from.is_entry || !to.is_entry)
        return from.is_entry && flags ? -EEXIST : -EBUSY;
    if (!from.exists)
        return -ENOENT;
    if (to.wants_directory && !S_ISDIR(inode_mode(&from.inode)) && !(to.exists && flags))
        return -ENOTDIR;
    return namespace_rename(image->volume, from.parent.number, from.name, to.parent.number, to.name,
                            flags ? RENAME_NOREPLACE : 0, NULL);
}

int btreefs_rename(btreefs *image, const char *from, const char *to, unsigned flags)
{
    TRY(handle_begin_change(image, flags, BTREEFS_EXCLUSIVE));
    return end_with_two(image, from, to, move(image, from, to, flags));
}

static int add_link(btreefs *image, const char *existing, const char *path)
{
    struct path_place place;
    inode_id id;
    TRY(place_find(image, existing, BTREEFS_NOFOLLOW, &id));
    TRY(place_locate(image, path, BTREEFS_NOFOLLOW, &place));
    if (place.exists || place.wants_directory)
        return place.exists ? -EEXIST : -ENOENT;
    return namespace_link(image->volume, id, place.parent.number, place.name, NULL);
}

int btreefs_link(btreefs *image, const char *existing, const char *path)
{
    TRY(handle_begin_change(image, 0, 0));
    return end_with_two(image, existing, path, add_link(image, existing, path));
}

int btreefs_symlink(btreefs *image, const char *target, const char *path)
{
    const struct new_inode spec = {.mode = S_IFLNK | ACCESSPERMS, .target = target};
    struct path_place place;
    TRY(handle_begin_change(image, 0, 0));
    int err = place_locate(image, path, BTREEFS_NOFOLLOW, &place);
    return handle_end_change(image, path, err ? err : place_create(image, &place, spec, NULL));
}

int btreefs_readlink(btreefs *image, const char *path, char **target)
{
    *target = NULL;
    TRY(handle_begin_read(image, 0, 0));
    char text[MAX_SYMLINK + 1] = "";
    struct path_place place;
    struct query query = {.store = &image->volume->store};
    while (query_attempt(&query))
        if ((query.result = path_find(image->volume, ROOT_ID, path, false, &place)) == 0)
            query.result = data_read_link(image->volume, &place.inode, text);
    if (!query.result && !(*target = strdup(text)))
        query.result = -ENOMEM;
    return handle_end(image, path, query.result);
}
