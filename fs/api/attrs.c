/* Attributes and extended attributes. */
#include "api/place.h"

#include "attr/acl.h"
#include "attr/xattr.h"
#include "base/clock.h"

#include <stdlib.h>
#include <sys/xattr.h>

#define ALL_FIELDS                                                                                 \
    (BTREEFS_SET_MODE | BTREEFS_SET_UID | BTREEFS_SET_GID | BTREEFS_SET_ATIME | BTREEFS_SET_MTIME)

int btreefs_stat(btreefs *image, const char *path, unsigned flags, struct btreefs_stat *stat)
{
    struct attr attr;
    TRY(handle_begin_read(image, flags, BTREEFS_NOFOLLOW));
    TRY(handle_end(image, path, path_resolve(image->volume, ROOT_ID, path, !flags, &attr)));
    place_describe(&attr, stat);
    return 0;
}

static int take_time(struct btreefs_time time, unsigned field, struct timespec *taken,
                     unsigned *set)
{
    if (time.nanoseconds < 0 || time.nanoseconds >= (int64_t)NS_PER_SECOND)
        return -EINVAL;
    *taken = (struct timespec){(time_t)time.seconds, (long)time.nanoseconds};
    *set |= field;
    return 0;
}

static int set_stat(btreefs *image, const char *path, unsigned flags, unsigned fields,
                    const struct btreefs_stat *values)
{
    struct attr_change change = {.set = (fields & BTREEFS_SET_MODE ? SET_MODE : 0U) |
                                        (fields & BTREEFS_SET_UID ? SET_UID : 0U) |
                                        (fields & BTREEFS_SET_GID ? SET_GID : 0U),
                                 .mode = values->mode,
                                 .uid = values->uid,
                                 .gid = values->gid};
    if ((fields & ~(unsigned)ALL_FIELDS) || ((change.set & SET_UID) && change.uid == (uid_t)-1) ||
        ((change.set & SET_GID) && change.gid == (gid_t)-1))
        return -EINVAL;
    if (fields & BTREEFS_SET_ATIME)
        TRY(take_time(values->atime, SET_ATIME, &change.atime, &change.set));
    if (fields & BTREEFS_SET_MTIME)
        TRY(take_time(values->mtime, SET_MTIME, &change.mtime, &change.set));
    struct attr attr;
    TRY(path_resolve(image->volume, ROOT_ID, path, !flags, &attr));
    if (S_ISLNK(attr.stat.st_mode) && (change.set & SET_MODE))
        return -EOPNOTSUPP;
    return attr_set(image->volume, attr.stat.st_ino, &change, NULL);
}

int btreefs_set_stat(btreefs *image, const char *path, unsigned flags, unsigned fields,
                     const struct btreefs_stat *values)
{
    TRY(handle_begin_change(image, flags, BTREEFS_NOFOLLOW));
    return handle_end_change(image, path, set_stat(image, path, flags, fields, values));
}

/* Fetches a value, or without a `name` the list. Neither has more than MAX_XATTR_VALUE bytes. */
static int fetch(btreefs *image, const char *path, unsigned flags, const char *name, char **result,
                 size_t *size)
{
    struct inode inode;
    TRY(place_pin(image, path, flags, &inode));
    char bytes[MAX_XATTR_VALUE];
    int err = name ? xattr_get(image->volume, inode.number, name, bytes, sizeof bytes, size)
                   : xattr_list_names(image->volume, inode.number, true, bytes, sizeof bytes, size);
    place_unpin(image, inode.number);
    TRY(err);
    *result = calloc(*size + 1, 1);
    if (!*result)
        return -ENOMEM;
    memcpy(*result, bytes, *size);
    return 0;
}

int btreefs_get_xattr(btreefs *image, const char *path, unsigned flags, const char *name,
                      void **value, size_t *size)
{
    char *bytes = NULL;
    *value = NULL;
    TRY(handle_begin_read(image, flags, BTREEFS_NOFOLLOW));
    int err = fetch(image, path, flags, name, &bytes, size);
    *value = bytes;
    return handle_end(image, path, err);
}

int btreefs_list_xattrs(btreefs *image, const char *path, unsigned flags, char **names,
                        size_t *size)
{
    *names = NULL;
    TRY(handle_begin_read(image, flags, BTREEFS_NOFOLLOW));
    return handle_end(image, path, fetch(image, path, flags, NULL, names, size));
}

/* Only what a mount could show, and an export restore. */
static int check_name(const char *name, mode_t mode)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};
    for (size_t i = 0; i < COUNT_OF(spaces); i++) {
        if (strncmp(name, spaces[i], strlen(spaces[i])) != 0)
            continue;
        if (!name[strlen(spaces[i])])
            return -EINVAL;
        return i == 0 && !S_ISREG(mode) && !S_ISDIR(mode) ? -EPERM : 0;
    }
    return !name[0] ? -ERANGE : acl_is_name(name) ? 0 : -EOPNOTSUPP;
}

static int set_xattr(btreefs *image, const char *path, unsigned flags, struct xattr_change change)
{
    struct attr attr;
    TRY(path_resolve(image->volume, ROOT_ID, path, !(flags & BTREEFS_NOFOLLOW), &attr));
    TRY(check_name(change.name, attr.stat.st_mode));
    change.flags = (flags & BTREEFS_EXCLUSIVE ? XATTR_CREATE : 0) |
                   (flags & BTREEFS_XATTR_REPLACE ? XATTR_REPLACE : 0);
    return xattr_set(image->volume, attr.stat.st_ino, &change);
}

int btreefs_set_xattr(btreefs *image, const char *path, unsigned flags, const char *name,
                      const void *value, size_t size)
{
    const unsigned either = flags & BTREEFS_EXCLUSIVE ? BTREEFS_EXCLUSIVE : BTREEFS_XATTR_REPLACE;
    const struct xattr_change change = {.name = name, .value = value, .size = size};
    TRY(handle_begin_change(image, flags, BTREEFS_NOFOLLOW | either));
    return handle_end_change(image, path, set_xattr(image, path, flags, change));
}

int btreefs_remove_xattr(btreefs *image, const char *path, unsigned flags, const char *name)
{
    inode_id id;
    TRY(handle_begin_change(image, flags, BTREEFS_NOFOLLOW));
    int err = place_find(image, path, flags, &id);
    return handle_end_change(image, path, err ? err : xattr_remove(image->volume, id, name));
}
