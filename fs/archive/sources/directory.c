#include "archive/sources/directory.h"

#include "archive/descent.h"
#include "archive/sources/links.h"
#include "compat/libc.h"
#include "names/path.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

/* A directory being read. Its children and their names are the tops of two stacks. */
struct frame {
    size_t path_length, first_child, next_child, first_name;
};

struct reader {
    struct contents contents;
    struct job *job;
    struct sink *sink;
    const struct exclusions *exclusions;
    struct descent descent;
    struct links links;
    ARRAY(char) names;      /* each is a d_type, then the name with its NUL */
    ARRAY(size_t) children; /* offsets in `names` */
    ARRAY(struct frame) frames;

    /* The current entry. */
    path_buffer path; /* as "/a/b" */
    struct entry entry;
    int fd;               /* if it is a regular file or a directory; otherwise -1 */
    char reach[PATH_MAX]; /* if it is not */
};

static int fail(struct reader *reader, int err)
{
    const char *top = reader->descent.top, *below = reader->path.items;
    below += below[0] && !entry_name(top)[0]; /* the top ends in a '/' */
    return JOB_STOP(reader->job, err, "%s%s: %s", top, below,
                    err == -ESTALE ? "changed while it was being read" : error_text(err));
}

/* Moves `*offset` on to the next chunk with data. A host that cannot tell has no holes. */
static void skip_hole(const struct reader *reader, uint64_t *offset)
{
    off_t data = lseek(reader->fd, (off_t)*offset, SEEK_DATA);
    if (data >= 0)
        *offset = round_down((uint64_t)data, CHUNK_BYTES);
    else if (errno == ENXIO) /* reading the last chunk shows whether the file has shrunk */
        *offset = max_u64(*offset, round_down(reader->entry.size - 1, CHUNK_BYTES));
}

static int read_chunk(struct contents *contents, uint8_t *chunk, uint64_t *offset, size_t *size)
{
    struct reader *reader = (struct reader *)contents;
    const uint64_t end = reader->entry.size;
    if (reader->entry.sparse && *offset < end)
        skip_hole(reader, offset);
    *size = min_u64(CHUNK_BYTES, end - min_u64(end, *offset));
    for (size_t done = 0; done < *size;) {
        ssize_t got = pread(reader->fd, chunk + done, *size - done, (off_t)(*offset + done));
        if (got <= 0)
            return fail(reader, got == 0 ? -ESTALE : last_error());
        done += (size_t)got;
    }
    return 0;
}

static int get_xattr(void *context, const char *name, void *value, size_t *size)
{
    const struct reader *reader = context;
    ssize_t got = reader->fd >= 0 ? fgetxattr(reader->fd, name, value, MAX_XATTR_VALUE)
                                  : lgetxattr(reader->reach, name, value, MAX_XATTR_VALUE);
    *size = (size_t)got;
    return got >= 0 ? 0 : errno == ENODATA ? -ESTALE : last_error();
}

static ssize_t list_xattrs(const struct reader *reader, char *names, size_t capacity)
{
    return reader->fd >= 0 ? flistxattr(reader->fd, names, capacity)
                           : llistxattr(reader->reach, names, capacity);
}

static int load_xattrs(struct reader *reader)
{
    if (reader->fd < 0)
        TRY(descent_reach(&reader->descent, reader->entry.path, reader->reach));
    /* Most files have none, and asking for the size alone spares the kernel a buffer. */
    char names[XATTR_LIST_MAX];
    ssize_t length = list_xattrs(reader, NULL, 0);
    if (length > 0)
        length = list_xattrs(reader, names, sizeof names);
    if (length <= 0)
        return length == 0 || errno == EOPNOTSUPP ? 0 : last_error();
    return xattrs_collect(&reader->entry.xattrs, names, (size_t)length, get_xattr, reader);
}

static int load_target(const struct reader *reader, char target[MAX_SYMLINK + 1])
{
    ssize_t length = readlinkat(descent_fd(&reader->descent), entry_name(reader->entry.path),
                                target, MAX_SYMLINK + 1);
    if (length < 0 || length > (ssize_t)MAX_SYMLINK)
        return length < 0 ? last_error() : -ENAMETOOLONG;
    target[length] = 0;
    return 0;
}

static bool has_holes(int fd, const struct stat *status)
{
    /* Block counts mislead both ways, so they only spare small, full files the question. */
    if (status->st_size <= (off_t)CHUNK_BYTES && status->st_blocks * 512 >= status->st_size)
        return false;
    off_t hole = lseek(fd, 0, SEEK_HOLE);
    return hole >= 0 && hole < status->st_size;
}

static int give(struct reader *reader, const struct stat *status)
{
    struct entry *entry = &reader->entry;
    *entry = entry_from_stat(reader->path.items + (reader->path.count > 0), status);
    entry->link = links_find(&reader->links, status);
    if (entry->link)
        return reader->sink->put(reader->sink, entry);

    if (S_ISREG(entry->mode)) {
        entry->contents = &reader->contents;
        entry->sparse = has_holes(reader->fd, status);
    }
    char target[MAX_SYMLINK + 1];
    entry->target = S_ISLNK(entry->mode) ? target : NULL;
    int err = entry->target ? load_target(reader, target) : 0;
    if (!err)
        err = load_xattrs(reader);
    if (!err)
        err = links_remember(&reader->links, status, entry->path);
    if (!err)
        err = reader->sink->put(reader->sink, entry);
    ARRAY_FREE(&entry->xattrs);
    entry->target = NULL;
    return err;
}

static int collect_names(struct reader *reader, int fd)
{
    _Alignas(struct dirent64) char buffer[32 * KIB];
    ssize_t length;
    while ((length = getdents64(fd, buffer, sizeof buffer)) > 0) {
        const struct dirent64 *dirent;
        for (ssize_t at = 0; at < length; at += dirent->d_reclen) {
            dirent = (const struct dirent64 *)(buffer + at);
            if (strcmp(dirent->d_name, ".") == 0 || strcmp(dirent->d_name, "..") == 0)
                continue;
            size_t size = strlen(dirent->d_name) + 1;
            TRY(ARRAY_PUSH(&reader->children, reader->names.count));
            TRY(ARRAY_RESERVE(&reader->names, 1 + size));
            reader->names.items[reader->names.count] = (char)dirent->d_type;
            memcpy(reader->names.items + reader->names.count + 1, dirent->d_name, size);
            reader->names.count += 1 + size;
        }
    }
    return length == 0 ? 0 : last_error();
}

static int by_name(const void *a, const void *b, void *names)
{
    return strcmp((char *)names + *(const size_t *)a + 1, (char *)names + *(const size_t *)b + 1);
}

static int enter(struct reader *reader, int fd)
{
    size_t first = reader->children.count;
    TRY(descent_push(&reader->descent, fd));
    TRY(ARRAY_PUSH(&reader->frames,
                   (struct frame){reader->path.count, first, first, reader->names.count}));
    TRY(collect_names(reader, fd));
    if (reader->children.count > first)
        qsort_r(reader->children.items + first, reader->children.count - first, sizeof(size_t),
                by_name, reader->names.items);
    return 0;
}

static int leave(struct reader *reader)
{
    const struct frame *frame = &reader->frames.items[--reader->frames.count];
    reader->children.count = frame->first_child;
    reader->names.count = frame->first_name;
    reader->path.items[frame->path_length] = 0;
    int fd;
    TRY(descent_pop(&reader->descent, &fd));
    close(fd);
    return 0;
}

/* Opens regular files and directories only: opening a device can have effects. */
static int examine(struct reader *reader, int dir, const char *name, int type, struct stat *status)
{
    if (type != DT_REG && type != DT_DIR) {
        if (fstatat(dir, name, status, AT_SYMLINK_NOFOLLOW) != 0)
            return last_error();
        if (!S_ISREG(status->st_mode) && !S_ISDIR(status->st_mode))
            return 0;
    }
    reader->fd = openat(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    return reader->fd >= 0 && fstat(reader->fd, status) == 0 ? 0 : last_error();
}

/* What is left out is not even opened: it may be unreadable. */
static bool is_excluded(const struct reader *reader, int dir, const char *name, int type)
{
    struct stat status;
    if (reader->exclusions->patterns.count == 0)
        return false;
    const bool is_directory =
        type == DT_DIR ||
        (type == DT_UNKNOWN && fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
         S_ISDIR(status.st_mode));
    return exclusions_match(reader->exclusions, reader->path.items + 1, is_directory);
}

static int visit(struct reader *reader, int dir, const char *name, int type)
{
    struct stat status;
    reader->fd = -1;
    int err = examine(reader, dir, name, type, &status);
    if (!err && !exclusions_have_file(reader->exclusions, &status))
        err = give(reader, &status);
    if (!err && S_ISDIR(status.st_mode))
        return enter(reader, reader->fd);
    if (reader->fd >= 0)
        close(reader->fd);
    return err;
}

static int read_tree(struct reader *reader, int top)
{
    TRY(visit(reader, top, ".", DT_DIR));
    while (reader->frames.count > 0) {
        struct frame *frame = &reader->frames.items[reader->frames.count - 1];
        if (frame->next_child == reader->children.count) {
            TRY(leave(reader));
            continue;
        }
        const char *child = reader->names.items + reader->children.items[frame->next_child++];
        TRY(path_append(&reader->path, frame->path_length, child + 1, strlen(child + 1)));
        const int dir = descent_fd(&reader->descent);
        if (!is_excluded(reader, dir, child + 1, child[0]))
            TRY(visit(reader, dir, child + 1, child[0]));
    }
    return 0;
}

int source_directory(struct job *job, const char *name, int fd, const struct exclusions *exclusions,
                     struct sink *sink)
{
    struct reader reader = {.contents = {read_chunk},
                            .job = job,
                            .sink = sink,
                            .exclusions = exclusions,
                            .descent = {.top = name}};
    TRY(ARRAY_RESERVE(&reader.path, 1));
    reader.path.items[0] = 0;
    int err = read_tree(&reader, fd);
    if (err)
        fail(&reader, err);
    descent_free(&reader.descent);
    links_free(&reader.links);
    ARRAY_FREE(&reader.names);
    ARRAY_FREE(&reader.children);
    ARRAY_FREE(&reader.frames);
    ARRAY_FREE(&reader.path);
    return err;
}
