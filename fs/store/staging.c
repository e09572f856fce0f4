#include "store/staging.h"

#include "base/cleanup.h"
#include "base/descriptor.h"
#include "base/same_file.h"
#include "store/host.h"

#include <fcntl.h>
#include <libgen.h>
#include <linux/limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>

static int choose_temporary(struct staging *staging, const char *directory)
{
    static atomic_uint count;
    int length = snprintf(staging->temporary, sizeof staging->temporary, "%s/.btreefs-%ld-%lx-%u",
                          directory, (long)getpid(), (unsigned long)time(NULL), count++);
    if (length >= (int)sizeof staging->temporary) {
        staging->temporary[0] = 0;
        return -ENAMETOOLONG;
    }
    cleanup_note(staging->temporary);
    return 0;
}

static const char *directory_of(const struct staging *staging, char copy[PATH_MAX])
{
    memcpy(copy, staging->path, PATH_MAX);
    return dirname(copy);
}

static int create_file(struct staging *staging)
{
    char copy[PATH_MAX];
    const char *directory = directory_of(staging, copy);
    mode_t mode = staging->replaces ? 0600 : 0666;
    /* Only /proc lets an ordinary user give a nameless file a name. */
    staging->fd = access("/proc/self/fd", F_OK) == 0
                      ? descriptor_lift(open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, mode))
                      : -1;
    if (staging->fd >= 0)
        return 0;
    TRY(choose_temporary(staging, directory));
    staging->fd =
        descriptor_lift(open(staging->temporary, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, mode));
    if (staging->fd >= 0)
        return 0;
    staging->temporary[0] = 0;
    return last_error();
}

/* As far as the caller is allowed to. */
static int take_attributes(int from, struct stat old, int to)
{
    if (fchown(to, old.st_uid, old.st_gid) != 0 && fchown(to, (uid_t)-1, old.st_gid) != 0)
        old.st_mode &= ~(mode_t)S_IRWXG; /* they were meant for another group */
    if (fchmod(to, old.st_mode & ACCESSPERMS) != 0 && errno != EPERM && errno != EOPNOTSUPP)
        return last_error();
    static char names[XATTR_LIST_MAX], value[XATTR_SIZE_MAX];
    ssize_t length = flistxattr(from, names, sizeof names);
    for (const char *name = names; name < names + (length > 0 ? length : 0);
         name += strlen(name) + 1) {
        ssize_t size = fgetxattr(from, name, value, sizeof value);
        if (size >= 0)
            fsetxattr(to, name, value, (size_t)size, 0);
    }
    return 0;
}

static int prepare(struct staging *staging, const char *path, int old_fd, struct device **device)
{
    if (old_fd >= 0 && (fstat(old_fd, &staging->old) != 0 || !realpath(path, staging->path)))
        return last_error();
    if (old_fd < 0 &&
        snprintf(staging->path, sizeof staging->path, "%s", path) >= (int)sizeof staging->path)
        return -ENAMETOOLONG;
    TRY(create_file(staging));
    if (old_fd >= 0)
        TRY(take_attributes(old_fd, staging->old, staging->fd));
    int fd = flock(staging->fd, LOCK_EX | LOCK_NB) == 0
                 ? fcntl(staging->fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1)
                 : -1;
    return fd < 0 ? last_error() : host_adopt(fd, device);
}

int staging_open(struct staging *staging, const char *path, int old_fd, struct device **device,
                 struct error *error)
{
    *staging = (struct staging){.fd = -1, .replaces = old_fd >= 0};
    int err = prepare(staging, path, old_fd, device);
    if (!err)
        return 0;
    staging_close(staging);
    return ERROR_SET(error, err, "cannot create a file in its directory: %s", error_text(err));
}

static int give_name(struct staging *staging, const char *directory)
{
    if (!staging->temporary[0]) {
        char self[64];
        snprintf(self, sizeof self, "/proc/self/fd/%d", staging->fd);
        if (staging->replaces)
            TRY(choose_temporary(staging, directory));
        if (linkat(AT_FDCWD, self, AT_FDCWD, staging->replaces ? staging->temporary : staging->path,
                   AT_SYMLINK_FOLLOW) != 0)
            return last_error();
        if (!staging->replaces)
            return 0;
    }
    /* A file that has appeared under the name meanwhile is not ours to replace. */
    if (!staging->replaces && faccessat(AT_FDCWD, staging->path, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    if (rename(staging->temporary, staging->path) != 0)
        return last_error();
    staging->temporary[0] = 0;
    return 0;
}

static bool is_as_it_was(const struct staging *staging)
{
    struct stat now;
    return lstat(staging->path, &now) == 0 && same_file_status(&staging->old, &now) &&
           now.st_nlink <= staging->old.st_nlink;
}

int staging_publish(struct staging *staging, struct error *error)
{
    char copy[PATH_MAX];
    const char *directory = directory_of(staging, copy);
    if (staging->replaces && !is_as_it_was(staging))
        return ERROR_SET(error, -ESTALE,
                         "was renamed, replaced or given another name meanwhile, so nothing has "
                         "been changed");
    TRY(error_from(error, give_name(staging, directory)));
    int err = fsync(staging->fd) == 0 ? 0 : last_error();
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        if (fsync(fd) != 0 && errno != EINVAL)
            err = last_error();
        close(fd);
    }
    return error_from(error, err);
}

void staging_close(struct staging *staging)
{
    cleanup_note(NULL);
    if (staging->temporary[0])
        unlink(staging->temporary);
    if (staging->fd >= 0)
        close(staging->fd);
}
