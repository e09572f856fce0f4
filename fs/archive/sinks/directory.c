#include "archive/sinks/directory.h"

#include "archive/descent.h"
#include "archive/sinks/sieve.h"
#include "attr/xattr.h"
#include "base/descriptor.h"
#include "compat/libc.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

struct writer {
    struct sink sink;
    struct job *job;
    struct descent descent;
    struct sieve sieve;
    bool privileged;
    char *link_path; /* the directory of the last link's target, with its final '/' */
    int link_fd;
    uint8_t chunk[CHUNK_BYTES];
};

/* Where all that follows would fail as well, the job stops. */
static int leave_out(struct writer *writer, const struct entry *entry, int err)
{
    if (err == -ENOSPC || err == -EDQUOT || err == -EROFS || writer->job->stopped)
        return JOB_STOP(writer->job, err, "%s/%s: %s", writer->descent.top, entry->path,
                        error_text(err));
    job_fault(writer->job, entry->path, NULL, error_text(err));
    return SINK_LEFT_OUT;
}

static void check(struct writer *writer, const struct entry *entry, const char *what, int result)
{
    if (result != 0)
        job_fault(writer->job, entry->path, what, error_text(last_error()));
}

/* Returns false if the access ACL could not be set. */
static bool set_xattrs(struct writer *writer, const struct entry *entry, int fd)
{
    char reach[PATH_MAX] = "";
    if (fd < 0 && entry->xattrs.count > 0 && descent_reach(&writer->descent, entry->path, reach))
        reach[0] = 0;
    bool acl_kept = true;
    /* The access ACL comes last, since it can take away the right to set the others. */
    for (int last = 0; last < 2; last++) {
        struct xattr xattr;
        for (size_t at = 0; xattrs_next(&entry->xattrs, &at, &xattr);) {
            if ((strcmp(xattr.name, XATTR_ACCESS_ACL) == 0) != last)
                continue;
            char what[MAX_NAME + 16];
            snprintf(what, sizeof what, "cannot set %s", xattr.name);
            int result = fd >= 0 ? fsetxattr(fd, xattr.name, xattr.value, xattr.size, 0)
                                 : lsetxattr(reach, xattr.name, xattr.value, xattr.size, 0);
            check(writer, entry, what, result);
            acl_kept &= !last || result == 0;
        }
    }
    return acl_kept;
}

/* `fd` is -1 for what cannot be opened. The owner comes first: setting it clears privileges. */
static void set_attributes(struct writer *writer, const struct entry *entry, int fd)
{
    const int dir = fd >= 0 ? fd : descent_fd(&writer->descent);
    const char *name = fd >= 0 ? "" : entry_name(entry->path);
    const int flags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
    mode_t mode = entry->mode & ALLPERMS;
    int result = fchownat(dir, name, (uid_t)entry->uid, (gid_t)entry->gid, flags);
    if (writer->privileged)
        check(writer, entry, "cannot set its owner", result);
    if (result != 0 && !S_ISDIR(entry->mode))
        mode &= ~(mode_t)(S_ISUID | S_ISGID); /* they would lend the caller's identity */
    if (!set_xattrs(writer, entry, fd))
        mode &= ~(mode_t)S_IRWXG; /* these bits are the ACL's mask, not the group's rights */
    if (!S_ISLNK(entry->mode))
        check(writer, entry, "cannot set its mode",
              fd >= 0 ? fchmod(fd, mode) : fchmodat(dir, name, mode, 0));
    check(writer, entry, "cannot set its times",
          fd >= 0 ? futimens(fd, entry->times)
                  : utimensat(dir, name, entry->times, AT_SYMLINK_NOFOLLOW));
}

struct new_file {
    int fd;
    struct job *job;
};

static int write_run(void *context, uint64_t offset, const uint8_t *bytes, size_t size)
{
    const struct new_file *file = context;
    for (size_t done = 0; done < size;) {
        ssize_t put = pwrite(file->fd, bytes + done, size - done, (off_t)(offset + done));
        if (put <= 0)
            return last_error();
        done += (size_t)put;
    }
    return job_advance(file->job, 0, size);
}

static int write_contents(struct writer *writer, const struct entry *entry, int fd)
{
    TRY(entry_each_run(entry, writer->chunk, write_run, &(struct new_file){fd, writer->job}));
    return !entry->sparse || ftruncate(fd, (off_t)entry->size) == 0 ? 0 : last_error();
}

static int make_file(struct writer *writer, const struct entry *entry, int dir, const char *name)
{
    int fd = descriptor_lift(openat(dir, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (fd < 0)
        return last_error();
    int err = write_contents(writer, entry, fd);
    if (!err)
        set_attributes(writer, entry, fd);
    if (close(fd) != 0 && !err)
        err = last_error();
    if (err)
        unlinkat(dir, name, 0); /* a part of a file could be taken for all of it */
    return err;
}

static int make_directory(struct writer *writer, int dir, const char *name)
{
    int fd = mkdirat(dir, name, 0700) == 0 ? openat(dir, name, DIRECTORY_FLAGS | O_NOFOLLOW) : -1;
    return fd < 0 ? last_error() : descent_push(&writer->descent, fd);
}

static int make_special(struct writer *writer, const struct entry *entry, int dir, const char *name)
{
    if ((entry->target ? symlinkat(entry->target, dir, name)
                       : mknodat(dir, name, (entry->mode & S_IFMT) | 0600, entry->device)) != 0)
        return last_error();
    set_attributes(writer, entry, -1);
    return 0;
}

static void forget_link_directory(struct writer *writer)
{
    if (writer->link_fd >= 0)
        close(writer->link_fd);
    free(writer->link_path);
    writer->link_fd = -1;
    writer->link_path = NULL;
}

/* One name at a time, for the path may be longer than the kernel takes. */
static int open_link_directory(struct writer *writer, const char *path, size_t length)
{
    if (writer->link_path && strlen(writer->link_path) == length &&
        memcmp(writer->link_path, path, length) == 0)
        return 0;
    forget_link_directory(writer);
    int fd = fcntl(writer->descent.levels.items[0].fd, F_DUPFD_CLOEXEC, 0);
    int err = fd < 0 ? last_error() : 0;
    for (size_t at = 0, step; !err && at < length; at += step + 1) {
        char name[MAX_NAME + 1];
        step = strcspn(path + at, "/");
        snprintf(name, sizeof name, "%.*s", (int)step, path + at);
        int child = openat(fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        err = child < 0 ? last_error() : 0;
        close(fd);
        fd = child;
    }
    TRY(err);
    writer->link_fd = fd;
    writer->link_path = strndup(path, length);
    return 0;
}

/* Hosts limit the names of a file, ext4 to 65,000. */
static int make_link(struct writer *writer, const struct entry *entry, int dir, const char *name)
{
    const char *old_name = entry_name(entry->link);
    int err = open_link_directory(writer, entry->link, (size_t)(old_name - entry->link));
    if (!err && linkat(writer->link_fd, old_name, dir, name, 0) != 0)
        err = last_error();
    if (!err)
        return 0;
    job_note(writer->job, entry->path, "cannot link it to %s (%s); making a copy", entry->link,
             error_text(err));
    return SINK_LEFT_OUT;
}

static int create(struct writer *writer, const struct entry *entry)
{
    const int dir = descent_fd(&writer->descent);
    const char *name = entry_name(entry->path);
    TRY(job_advance(writer->job, 1, 0));
    if (!name[0])
        return 0;
    if (entry->link)
        return make_link(writer, entry, dir, name);
    int err = S_ISREG(entry->mode)   ? make_file(writer, entry, dir, name)
              : S_ISDIR(entry->mode) ? make_directory(writer, dir, name)
                                     : make_special(writer, entry, dir, name);
    return err ? leave_out(writer, entry, err) : 0;
}

static int put(struct sink *sink, const struct entry *given)
{
    struct writer *writer = (struct writer *)sink;
    struct entry entry = *given;
    TRY(sieve_apply(&writer->sieve, writer->job, &entry));
    return create(writer, &entry);
}

static int leave(struct sink *sink, const struct entry *given)
{
    struct writer *writer = (struct writer *)sink;
    struct entry directory = *given;
    TRY(sieve_apply(&writer->sieve, writer->job, &directory));
    int fd, err = descent_pop(&writer->descent, &fd);
    if (err)
        return JOB_STOP(writer->job, err, "%s/%s: cannot return to its parent: %s",
                        writer->descent.top, directory.path, error_text(err));
    set_attributes(writer, &directory, fd);
    close(fd);
    return 0;
}

static int close_writer(struct sink *sink, int err)
{
    struct writer *writer = (struct writer *)sink;
    forget_link_directory(writer);
    sieve_free(&writer->sieve);
    descent_free(&writer->descent);
    free(writer);
    return err;
}

static int check_empty(int fd)
{
    _Alignas(struct dirent64) char buffer[1024];
    ssize_t length;
    while ((length = getdents64(fd, buffer, sizeof buffer)) > 0) {
        const struct dirent64 *dirent;
        for (ssize_t at = 0; at < length; at += dirent->d_reclen) {
            dirent = (const struct dirent64 *)(buffer + at);
            if (strcmp(dirent->d_name, ".") != 0 && strcmp(dirent->d_name, "..") != 0)
                return -ENOTEMPTY;
        }
    }
    return length == 0 ? 0 : last_error();
}

static int open_top(struct writer *writer, const char *path, bool whole_tree)
{
    if (mkdir(path, whole_tree ? 0700 : 0777) != 0 && errno != EEXIST)
        return last_error();
    int fd = open(path, DIRECTORY_FLAGS);
    TRY(fd < 0 ? last_error() : descent_push(&writer->descent, fd));
    if (!whole_tree)
        return 0;
    TRY(check_empty(fd));
    /* It gets the tree's attributes in the end, and must not pass on its own before. Where these
     * calls fail, so do those, which is reported. */
    fremovexattr(fd, XATTR_DEFAULT_ACL);
    fremovexattr(fd, XATTR_ACCESS_ACL);
    fchmod(fd, 0700);
    return 0;
}

int sink_to_directory(struct job *job, const char *path, bool whole_tree, struct sink **sink)
{
    struct writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return -ENOMEM;
    writer->sink = (struct sink){.put = put, .leave = leave, .close = close_writer};
    writer->job = job;
    writer->descent.top = path;
    writer->privileged = geteuid() == 0;
    writer->link_fd = -1;
    int err = open_top(writer, path, whole_tree);
    if (err)
        return close_writer(&writer->sink,
                            JOB_STOP(job, err, "%s: %s", path,
                                     err == -ENOTEMPTY
                                         ? "is not empty; export to a new or empty directory"
                                         : error_text(err)));
    *sink = &writer->sink;
    return 0;
}
