#include "edit/location.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "names/path.h"

#include <poll.h>
#include <unistd.h>

struct source {
    int fd;
    const char *name;
    struct stat status;
    bool sparse;
    uint64_t offset; /* of what comes next, in the copy */
};

static int fail_to_read(const struct edit *edit, const struct source *source, int err)
{
    return JOB_STOP(edit->job, err, "%s: %s", source->name, error_text(err));
}

/* Steps over a hole, and says how many bytes of data follow it. */
static uint64_t skip_hole(struct source *source)
{
    const off_t here = lseek(source->fd, 0, SEEK_CUR);
    off_t data = lseek(source->fd, here, SEEK_DATA);
    if (data < 0 && errno == ENXIO)
        data = lseek(source->fd, 0, SEEK_END);
    data = data < here ? here : data;
    const off_t hole = lseek(source->fd, data, SEEK_HOLE);
    lseek(source->fd, data, SEEK_SET);
    source->offset += (uint64_t)(data - here);
    return hole > data ? (uint64_t)(hole - data) : UINT64_MAX;
}

/* Reads on to the end of a chunk or the start of a hole. `size` is 0 at the end. */
static int read_piece(const struct edit *edit, struct source *source, uint8_t *chunk, size_t *size)
{
    const uint64_t data = source->sparse ? skip_hole(source) : UINT64_MAX;
    const size_t wanted = min_u64(data, CHUNK_BYTES - source->offset % CHUNK_BYTES);
    for (*size = 0; *size < wanted;) {
        const ssize_t got = read(source->fd, chunk + *size, wanted - *size);
        if (got == 0)
            break;
        if (got < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = source->fd, .events = POLLIN}, 1, -1);
        else if (got < 0 && errno != EINTR)
            return fail_to_read(edit, source, last_error());
        *size += got > 0 ? (size_t)got : 0;
        TRY(job_advance(edit->job, 0, got > 0 ? (uint64_t)got : 0));
    }
    return 0;
}

static int copy(const struct edit *edit, struct source *source, inode_id file)
{
    uint8_t chunk[CHUNK_BYTES];
    for (size_t size;; source->offset += size) {
        TRY(read_piece(edit, source, chunk, &size));
        if (size == 0)
            break;
        TRY(file_write(edit->volume, file, source->offset, chunk, size, WRITE_NOW));
    }
    const struct attr_change end = {.set = SET_SIZE, .size = source->offset};
    TRY(attr_set(edit->volume, file, &end, NULL));
    return job_advance(edit->job, 1, 0);
}

/* New contents do not inherit the privileges of the old. */
static int truncate_file(const struct edit *edit, struct location *location)
{
    struct attr *attr = &location->attr;
    int err = path_resolve(edit->volume, ROOT_ID, location->path, true, attr);
    if (err == -ENOENT)
        return JOB_STOP(edit->job, err, "%s: is a symlink that leads nowhere", location->path);
    TRY(err);
    if (S_ISDIR(attr->stat.st_mode))
        return -EISDIR;
    if (!S_ISREG(attr->stat.st_mode))
        return JOB_STOP(edit->job, -EINVAL, "%s: is not a regular file", location->path);
    const struct attr_change change = {
        .set = SET_SIZE | SET_MTIME, .clear_mode = S_ISUID | S_ISGID, .mtime.tv_nsec = UTIME_NOW};
    TRY(attr_set(edit->volume, attr->stat.st_ino, &change, NULL));
    err = xattr_remove(edit->volume, attr->stat.st_ino, "security.capability");
    return err == -ENODATA ? 0 : err;
}

static int put(const struct edit *edit, struct source *source, const char *path)
{
    const struct stat *status = &source->status;
    if (fstat(source->fd, &source->status) != 0)
        return fail_to_read(edit, source, last_error());
    source->sparse = S_ISREG(status->st_mode) && status->st_blocks * 512 < status->st_size;
    const mode_t mode = S_ISREG(status->st_mode) ? status->st_mode & ACCESSPERMS : DEFFILEMODE;

    struct location location;
    if (edit->flags & EDIT_PARENTS)
        TRY(location_make_parents(edit, path));
    TRY(location_find(edit, path, &location));
    if (location.wants_directory && !location.exists)
        return -ENOTDIR;
    TRY(location.exists ? truncate_file(edit, &location)
                        : location_create(edit, &location, S_IFREG | mode));
    return copy(edit, source, location.attr.stat.st_ino);
}

int edit_put(const struct edit *edit, int fd, const char *name, const char *path)
{
    return location_fail(edit, path, put(edit, &(struct source){.fd = fd, .name = name}, path));
}
