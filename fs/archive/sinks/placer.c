#include "archive/sinks/placer.h"

#include "attr/xattr.h"
#include "names/namespace.h"
#include "volume/volume.h"

#include <stdlib.h>

/* Keeps the waypoints that `path`, a directory's with its final '/', starts with. */
static void trail_keep_shared(struct trail *trail, const char *path, size_t length)
{
    size_t shared = 0, limit = min_u64(length, trail->path.count);
    while (shared < limit && path[shared] == trail->path.items[shared])
        shared++;
    while (trail->waypoints.count > 0 &&
           trail->waypoints.items[trail->waypoints.count - 1].end > shared)
        trail->waypoints.count--;
}

static int step_down(struct placer *placer, const char *text, size_t length, bool create,
                     inode_id *dir)
{
    char name[MAX_NAME + 1];
    if (length > MAX_NAME)
        return -ENAMETOOLONG;
    *(char *)mempcpy(name, text, length) = 0;
    struct attr attr;
    int err = namespace_lookup(placer->volume, *dir, name, &attr);
    if (err == -ENOENT && create) {
        const struct new_inode spec = {
            .mode = S_IFDIR | 0755, .uid = placer->uid, .gid = placer->gid, .exact = true};
        err = namespace_create(placer->volume, *dir, name, &spec, &attr);
    }
    TRY(err);
    *dir = attr.stat.st_ino;
    return S_ISDIR(attr.stat.st_mode) ? 0 : S_ISLNK(attr.stat.st_mode) ? -ELOOP : -ENOTDIR;
}

static int find_parent(struct placer *placer, struct trail *trail, const char *path, bool create,
                       inode_id *dir)
{
    const size_t length = (size_t)(entry_name(path) - path);
    trail_keep_shared(trail, path, length);
    struct waypoint at = trail->waypoints.count ? trail->waypoints.items[trail->waypoints.count - 1]
                                                : (struct waypoint){0, placer->top};
    trail->path.count = at.end;
    while (at.end < length) {
        size_t name_length = strcspn(path + at.end, "/");
        TRY(step_down(placer, path + at.end, name_length, create, &at.inode));
        TRY(ARRAY_RESERVE(&trail->path, name_length + 1));
        memcpy(trail->path.items + at.end, path + at.end, name_length + 1);
        trail->path.count = at.end += name_length + 1;
        TRY(ARRAY_PUSH(&trail->waypoints, at));
    }
    *dir = at.inode;
    return 0;
}

static int remove_old(struct placer *placer, inode_id dir, const char *name, const struct attr *old)
{
    if (!S_ISDIR(old->stat.st_mode))
        return namespace_unlink(placer->volume, dir, name);
    placer->links.waypoints.count = 0; /* it may lead through this directory */
    return namespace_rmdir(placer->volume, dir, name);
}

static int update(struct placer *placer, inode_id inode, const struct entry *entry, unsigned also)
{
    const struct attr_change change = {.set = SET_ATIME | SET_MTIME | also,
                                       .mode = entry->mode,
                                       .uid = (uid_t)entry->uid,
                                       .gid = (gid_t)entry->gid,
                                       .atime = entry->times[0],
                                       .mtime = entry->times[1]};
    return attr_set(placer->volume, inode, &change, NULL);
}

static bool would_take_top(const struct placer *placer, const struct entry *entry)
{
    return placer->guards_top && !entry->path[0] &&
           (entry->uid != placer->uid || (entry->mode & S_IRWXU) != S_IRWXU);
}

static int merge_directory(struct placer *placer, inode_id inode, const struct entry *entry)
{
    if (!S_ISDIR(entry->mode))
        return -EISDIR;
    if (would_take_top(placer, entry))
        return update(placer, inode, entry, 0);
    /* ACLs go with the mode, or they would still grant what the source does not. */
    static const char *const acls[] = {XATTR_ACCESS_ACL, XATTR_DEFAULT_ACL};
    for (size_t i = 0; i < COUNT_OF(acls); i++) {
        int err = xattr_remove(placer->volume, inode, acls[i]);
        if (err && err != -ENODATA)
            return err;
    }
    return update(placer, inode, entry, SET_MODE | SET_UID | SET_GID);
}

static int put_inode(struct placer *placer, const struct entry *entry, inode_id *inode)
{
    const char *name = entry_name(entry->path);
    const struct new_inode spec = {.mode = entry->mode,
                                   .uid = (uid_t)entry->uid,
                                   .gid = (gid_t)entry->gid,
                                   .device = entry->device,
                                   .target = entry->target,
                                   .exact = true,
                                   .times = entry->times};
    if (!name[0])
        return merge_directory(placer, *inode = placer->top, entry);
    inode_id dir;
    struct attr attr;
    TRY(find_parent(placer, &placer->entries, entry->path, true, &dir));
    int err = namespace_create(placer->volume, dir, name, &spec, &attr);
    if (err == -EEXIST) {
        TRY(namespace_lookup(placer->volume, dir, name, &attr));
        if (S_ISDIR(attr.stat.st_mode) && S_ISDIR(entry->mode))
            return merge_directory(placer, *inode = attr.stat.st_ino, entry);
        TRY(remove_old(placer, dir, name, &attr));
        err = namespace_create(placer->volume, dir, name, &spec, &attr);
    }
    TRY(err);
    *inode = attr.stat.st_ino;
    return 0;
}

static int put_link(struct placer *placer, const struct entry *entry, inode_id *inode)
{
    const char *name = entry_name(entry->path);
    inode_id dir;
    struct attr file, old;
    TRY(find_parent(placer, &placer->links, entry->link, false, &dir));
    TRY(namespace_lookup(placer->volume, dir, entry_name(entry->link), &file));
    *inode = file.stat.st_ino;
    TRY(find_parent(placer, &placer->entries, entry->path, true, &dir));
    int err = namespace_link(placer->volume, *inode, dir, name, NULL);
    if (err == -EEXIST) {
        TRY(namespace_lookup(placer->volume, dir, name, &old));
        err = 0;
        if (old.stat.st_ino != *inode) {
            TRY(remove_old(placer, dir, name, &old));
            err = namespace_link(placer->volume, *inode, dir, name, NULL);
        }
    }
    /* In cpio archives the data may come with any of the names. */
    return !err && entry->contents ? update(placer, *inode, entry, SET_SIZE) : err;
}

static bool is_at_cap(struct volume *volume)
{
    struct volume_info info;
    volume_info(volume, &info);
    return info.cap_bytes && info.length_bytes + 2 * CHUNK_BYTES > info.cap_bytes;
}

const char *placer_explain(const struct placer *placer, int err)
{
    switch (err) {
    case -ENOSPC:
        return is_at_cap(placer->volume) ? "the image is full; it needs a larger size cap"
                                         : error_text(err);
    case -ELOOP:
        return "the path leads through a symlink, which import does not follow";
    case -ENOTEMPTY:
        return "would replace a directory that is not empty";
    case -ENAMETOOLONG:
        return "too long; a name has at most 255 bytes, a symlink's target 4095";
    default:
        return error_text(err);
    }
}

static int put_xattrs(struct placer *placer, const struct entry *entry, inode_id inode)
{
    struct xattr xattr;
    for (size_t at = 0; xattrs_next(&entry->xattrs, &at, &xattr);) {
        const struct xattr_change change = {
            .name = xattr.name, .value = xattr.value, .size = xattr.size};
        int err = xattrs_is_acl(&xattr) && would_take_top(placer, entry)
                      ? 0
                      : xattr_set(placer->volume, inode, &change);
        if (err)
            return ERROR_SET(&placer->error, err, "%s: cannot set %s: %s",
                             entry->path[0] ? entry->path : ".", xattr.name, error_text(err));
    }
    return 0;
}

int placer_put(struct placer *placer, const struct entry *entry, inode_id *inode)
{
    int err = (entry->link ? put_link : put_inode)(placer, entry, inode);
    if (err && entry->link)
        return ERROR_SET(&placer->error, err, "%s: cannot link it to %s: %s", entry->path,
                         entry->link, placer_explain(placer, err));
    if (err)
        return ERROR_SET(&placer->error, err, "%s: %s", entry->path[0] ? entry->path : ".",
                         placer_explain(placer, err));
    return put_xattrs(placer, entry, *inode);
}

/* Unlike an entry's path, this one is the user's own, so symlinks in it are followed. */
static int make_top(struct placer *placer, char *path)
{
    placer->top = ROOT_ID;
    for (char *name = path; *name; name += *name == '/') {
        char *end = strchrnul(name, '/'), separator = *end;
        struct attr attr;
        *end = 0;
        int err = path_resolve(placer->volume, ROOT_ID, path, true, &attr);
        *end = separator;
        if (!err)
            placer->top = attr.stat.st_ino;
        placer->guards_top &= err == 0;
        if (err == -ENOENT)
            err = step_down(placer, name, (size_t)(end - name), true, &placer->top);
        else if (!err && !S_ISDIR(attr.stat.st_mode))
            err = -ENOTDIR;
        TRY(err);
        name = end;
    }
    return 0;
}

int placer_start(struct placer *placer, const char *path)
{
    char *copy = strdup(path);
    int err = copy ? make_top(placer, copy) : -ENOMEM;
    free(copy);
    return err ? ERROR_SET(&placer->error, err, "%s: %s", path, placer_explain(placer, err)) : 0;
}

void placer_free(struct placer *placer)
{
    ARRAY_FREE(&placer->entries.path);
    ARRAY_FREE(&placer->entries.waypoints);
    ARRAY_FREE(&placer->links.path);
    ARRAY_FREE(&placer->links.waypoints);
}
