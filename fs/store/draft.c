#include "store/draft.h"

#include "store/host.h"

#include <fcntl.h>
#include <libgen.h>
#include <linux/limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>

static const char *volatile doomed;

static void remove_and_die(int number)
{
    if (doomed)
        unlink(doomed);
    signal(number, SIG_DFL);
    raise(number);
}

static int choose_temporary(struct draft *draft, const char *directory)
{
    int length = snprintf(draft->temporary, sizeof draft->temporary, "%s/.btreefs-%ld-%lx",
                          directory, (long)getpid(), (unsigned long)time(NULL));
    if (length >= (int)sizeof draft->temporary) {
        draft->temporary[0] = 0;
        return -ENAMETOOLONG;
    }
    doomed = draft->temporary;
    static const int fatal[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(fatal); i++)
        if (signal(fatal[i], remove_and_die) == SIG_IGN)
            signal(fatal[i], SIG_IGN);
    return 0;
}

static const char *directory_of(const struct draft *draft, char copy[PATH_MAX])
{
    memcpy(copy, draft->path, PATH_MAX);
    return dirname(copy);
}

static int create_file(struct draft *draft)
{
    char copy[PATH_MAX];
    const char *directory = directory_of(draft, copy);
    mode_t mode = draft->replaces ? 0600 : 0666;
    /* Only /proc lets an ordinary user give a nameless file a name. */
    draft->fd = access("/proc/self/fd", F_OK) == 0
                    ? open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, mode)
                    : -1;
    if (draft->fd >= 0)
        return 0;
    TRY(choose_temporary(draft, directory));
    draft->fd = open(draft->temporary, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, mode);
    if (draft->fd >= 0)
        return 0;
    draft->temporary[0] = 0;
    return last_error();
}

/* As far as the caller is allowed to. */
static int take_attributes(int from, int to)
{
    struct stat old;
    if (fstat(from, &old) != 0)
        return last_error();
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

static int prepare(struct draft *draft, const char *path, int old_fd, struct device **device)
{
    if (old_fd >= 0 && !realpath(path, draft->path))
        return last_error();
    if (old_fd < 0 &&
        snprintf(draft->path, sizeof draft->path, "%s", path) >= (int)sizeof draft->path)
        return -ENAMETOOLONG;
    TRY(create_file(draft));
    if (old_fd >= 0)
        TRY(take_attributes(old_fd, draft->fd));
    int fd = flock(draft->fd, LOCK_EX | LOCK_NB) == 0 ? fcntl(draft->fd, F_DUPFD_CLOEXEC, 0) : -1;
    return fd < 0 ? last_error() : host_adopt(fd, device);
}

int draft_open(struct draft *draft, const char *path, int old_fd, struct device **device,
               struct error *error)
{
    *draft = (struct draft){.fd = -1, .replaces = old_fd >= 0};
    int err = prepare(draft, path, old_fd, device);
    if (!err)
        return 0;
    draft_close(draft);
    return ERROR_SET(error, err, "cannot create a file in its directory: %s", error_text(err));
}

static int give_name(struct draft *draft, const char *directory)
{
    if (!draft->temporary[0]) {
        char self[64];
        snprintf(self, sizeof self, "/proc/self/fd/%d", draft->fd);
        if (draft->replaces)
            TRY(choose_temporary(draft, directory));
        if (linkat(AT_FDCWD, self, AT_FDCWD, draft->replaces ? draft->temporary : draft->path,
                   AT_SYMLINK_FOLLOW) != 0)
            return last_error();
        if (!draft->replaces)
            return 0;
    }
    /* A file that has appeared under the name meanwhile is not ours to replace. */
    if (!draft->replaces && faccessat(AT_FDCWD, draft->path, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return -EEXIST;
    if (rename(draft->temporary, draft->path) != 0)
        return last_error();
    draft->temporary[0] = 0;
    return 0;
}

int draft_publish(struct draft *draft, struct error *error)
{
    char copy[PATH_MAX];
    const char *directory = directory_of(draft, copy);
    TRY(error_from(error, give_name(draft, directory)));
    int err = fsync(draft->fd) == 0 ? 0 : last_error();
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        if (fsync(fd) != 0 && errno != EINVAL)
            err = last_error();
        close(fd);
    }
    return error_from(error, err);
}

void draft_close(struct draft *draft)
{
    doomed = NULL;
    if (draft->temporary[0])
        unlink(draft->temporary);
    if (draft->fd >= 0)
        close(draft->fd);
}
