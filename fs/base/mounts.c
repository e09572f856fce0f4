#include "base/mounts.h"

#include "base/util.h"

#include <libgen.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOUNT_TYPE "fuse.btreefs"

static void describe(const struct mntent *entry, struct mount_info *info)
{
    snprintf(info->image, sizeof info->image, "%s", entry->mnt_fsname);
    snprintf(info->point, sizeof info->point, "%s", entry->mnt_dir);
    info->read_only = hasmntopt(entry, MNTOPT_RO) != NULL;
    const char *owner = hasmntopt(entry, "user_id");
    info->owner = owner ? (uid_t)strtoul(owner + strlen("user_id="), NULL, 10) : 0;
}

bool is_same_file(const char *path, const struct stat *file)
{
    struct stat other;
    if (stat(path, &other) != 0)
        return false;
    if (S_ISBLK(file->st_mode))
        return S_ISBLK(other.st_mode) && other.st_rdev == file->st_rdev;
    return other.st_dev == file->st_dev && other.st_ino == file->st_ino;
}

/* Searches by mount point, where the topmost mount counts, or else by image. */
static bool search(const char *point, const struct stat *image, struct mount_info *info)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return false;
    bool found = false;
    struct mntent entry;
    char line[9 * PATH_MAX];
    while (getmntent_r(table, &entry, line, sizeof line)) {
        bool ours = strcmp(entry.mnt_type, MOUNT_TYPE) == 0;
        if (point ? strcmp(entry.mnt_dir, point) == 0
                  : ours && is_same_file(entry.mnt_fsname, image)) {
            found = ours;
            describe(&entry, info);
        }
    }
    endmntent(table);
    return found;
}

bool mounts_find_image(const struct stat *image, struct mount_info *found)
{
    return search(NULL, image, found);
}

/* A dead or foreign mount refuses to be looked at, but its parent directory still resolves. */
static int resolve_by_parent(const char *path, char *resolved)
{
    char for_parent[PATH_MAX], for_name[PATH_MAX], parent[PATH_MAX];
    snprintf(for_parent, sizeof for_parent, "%s", path);
    snprintf(for_name, sizeof for_name, "%s", path);
    if (!realpath(dirname(for_parent), parent))
        return last_error();
    int length = snprintf(resolved, PATH_MAX, "%s/%s", parent[1] ? parent : "", basename(for_name));
    return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int mounts_find_point(const char *path, struct mount_info *found)
{
    char resolved[PATH_MAX];
    if (!realpath(path, resolved)) {
        if (errno != ENOTCONN && errno != EACCES)
            return last_error();
        TRY(resolve_by_parent(path, resolved));
    }
    return search(resolved, NULL, found) ? 0 : -EINVAL;
}
