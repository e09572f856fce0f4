/* Writing files by path, and open files. */
#include "api/place.h"

#include "data/data.h"
#include "data/file.h"
#include "history/snapshot.h"
#include "volume/copy.h"

#include <stdlib.h>

#define FILE_MODE (S_IFREG | 0644)

struct btreefs_file {
    btreefs *image;
    uint32_t number; /* pinned */
    char path[];     /* as it was opened by, for messages */
};

/* As for open(2) with O_CREAT, which with O_EXCL follows no symlink. */
static int locate_file(btreefs *image, const char *path, unsigned flags, struct path_place *place)
{
    const bool exclusive = flags & BTREEFS_EXCLUSIVE;
    TRY(place_locate(image, path, flags | (exclusive ? BTREEFS_NOFOLLOW : 0), place));
    if (place->wants_directory)
        return -EISDIR;
    if (place->exists && exclusive)
        return -EEXIST;
    return place->exists ? data_check_regular(&place->inode) : 0;
}

static int put(btreefs *image, const char *path, const struct blob *blob, unsigned flags)
{
    struct path_place place;
    TRY(locate_file(image, path, flags, &place));
    return place.exists ? file_replace(image->volume, place.inode.number, blob)
                        : place_create(image, &place,
                                       (struct new_inode){.mode = FILE_MODE, .blob = blob}, NULL);
}

int btreefs_write_file(btreefs *image, const char *path, const void *data, size_t size,
                       unsigned flags)
{
    const unsigned allowed = BTREEFS_PARENTS | BTREEFS_EXCLUSIVE;
    TRY(handle_begin_read(image, flags, allowed));
    /* Before the lock, so that threads compress side by side. */
    struct blob blob;
    int err = handle_end(image, path,
                         blob_prepare(image->volume, data, image->writable ? size : 0, &blob));
    if (!err && (err = handle_begin_change(image, flags, allowed)) == 0)
        err = handle_end_change(image, path, put(image, path, &blob, flags));
    blob_free(&blob);
    return err;
}

static int write_at(btreefs *image, inode_id id, uint64_t offset, const void *data, size_t size)
{
    struct attr attr;
    if (size > 0)
        return file_write(image->volume, id, offset, data, size, WRITE_NOW);
    TRY(attr_get(image->volume, id, &attr));
    return S_ISDIR(attr.stat.st_mode) ? -EISDIR : 0;
}

static int resize(btreefs *image, inode_id id, uint64_t size)
{
    return attr_set(image->volume, id, &(struct attr_change){.set = SET_SIZE, .size = size}, NULL);
}

int btreefs_write(btreefs *image, const char *path, uint64_t offset, const void *data, size_t size)
{
    inode_id id;
    TRY(handle_begin_change(image, 0, 0));
    int err = place_find(image, path, 0, &id);
    return handle_end_change(image, path, err ? err : write_at(image, id, offset, data, size));
}

int btreefs_truncate(btreefs *image, const char *path, uint64_t size)
{
    inode_id id;
    TRY(handle_begin_change(image, 0, 0));
    int err = place_find(image, path, 0, &id);
    return handle_end_change(image, path, err ? err : resize(image, id, size));
}

static int find_source(btreefs *image, uint32_t snapshot, const char *path, inode_id *id)
{
    struct attr attr;
    TRY(path_resolve(image->volume, inode_id_in(snapshot, ROOT_INODE), path, true, &attr));
    *id = attr.stat.st_ino;
    return S_ISREG(attr.stat.st_mode) ? 0 : S_ISDIR(attr.stat.st_mode) ? -EISDIR : -EINVAL;
}

static int copy_to(btreefs *image, inode_id from, const char *path, unsigned flags)
{
    struct path_place place;
    struct file_copy copy = {.from = from, .size = MAX_FILE_BYTES};
    uint64_t done;
    TRY(locate_file(image, path, flags, &place));
    if (!place.exists)
        TRY(place_create(image, &place, (struct new_inode){.mode = FILE_MODE}, &copy.to));
    else if ((copy.to = place.inode.number) == from)
        return -EINVAL;
    else
        TRY(resize(image, copy.to, 0));
    return copy_range(image->volume, &copy, &done);
}

int btreefs_copy_file(btreefs *image, const char *snapshot, const char *from, const char *to,
                      unsigned flags)
{
    TRY(handle_begin_change(image, flags, BTREEFS_PARENTS | BTREEFS_EXCLUSIVE));
    struct snapshot_info info = {0};
    inode_id source;
    int err = snapshot ? snapshot_find(image->volume, snapshot, &info) : 0;
    if (err) {
        struct error error;
        handle_end_change(image, NULL, 0);
        return message_set_text(image->name, snapshot_explain(err, snapshot, &error), &error);
    }
    if ((err = find_source(image, info.id, from, &source)) != 0)
        return handle_end_change(image, from, err);
    return handle_end_change(image, to, copy_to(image, source, to, flags));
}

static int open_existing(btreefs_file *file)
{
    struct inode inode;
    TRY(place_pin(file->image, file->path, 0, &inode));
    file->number = inode.number;
    int err = data_check_regular(&inode);
    if (err)
        place_unpin(file->image, inode.number);
    return err;
}

static int open_with_change(btreefs_file *file, unsigned flags)
{
    btreefs *image = file->image;
    struct path_place place = {.exists = true};
    inode_id id;
    if (flags & (BTREEFS_CREATE | BTREEFS_EXCLUSIVE)) {
        TRY(locate_file(image, file->path, flags, &place));
        id = place.inode.number;
    } else {
        TRY(place_find(image, file->path, 0, &id));
    }
    if (!place.exists)
        TRY(place_create(image, &place, (struct new_inode){.mode = FILE_MODE}, &id));
    else if (flags & BTREEFS_TRUNCATE)
        TRY(resize(image, id, 0));
    file->number = (uint32_t)id;
    image->pins++;
    volume_pin(image->volume, id);
    return 0;
}

int btreefs_file_open(btreefs *image, const char *path, unsigned flags, btreefs_file **result)
{
    const unsigned changes = BTREEFS_CREATE | BTREEFS_EXCLUSIVE | BTREEFS_TRUNCATE;
    *result = NULL;
    TRY(handle_begin_read(image, flags, changes | BTREEFS_PARENTS));
    btreefs_file *file = malloc(sizeof *file + strlen(path) + 1);
    if (!file)
        return handle_end(image, path, -ENOMEM);
    file->image = image;
    memcpy(file->path, path, strlen(path) + 1);
    int err = flags & changes ? handle_begin_change(image, 0, 0) : 0;
    if (!err)
        err = flags & changes ? handle_end_change(image, path, open_with_change(file, flags))
                              : handle_end(image, path, open_existing(file));
    if (err) {
        free(file);
        return err;
    }
    image->open_files++;
    *result = file;
    return 0;
}

void btreefs_file_close(btreefs_file *file)
{
    if (file && !file->image->forsaken)
        place_unpin(file->image, file->number);
    if (file)
        file->image->open_files--;
    free(file);
}

int btreefs_file_stat(btreefs_file *file, struct btreefs_stat *stat)
{
    struct attr attr;
    TRY(handle_begin_read(file->image, 0, 0));
    TRY(handle_end(file->image, file->path, attr_get(file->image->volume, file->number, &attr)));
    place_describe(&attr, stat);
    return 0;
}

int btreefs_file_read(btreefs_file *file, uint64_t offset, void *buffer, size_t size, size_t *done)
{
    *done = 0;
    TRY(handle_begin_read(file->image, 0, 0));
    int err = file_read(file->image->volume, file->number, offset, buffer, size, done);
    if (err)
        *done = 0;
    return handle_end(file->image, file->path, err);
}

int btreefs_file_write(btreefs_file *file, uint64_t offset, const void *data, size_t size)
{
    TRY(handle_begin_change(file->image, 0, 0));
    return handle_end_change(file->image, file->path,
                             write_at(file->image, file->number, offset, data, size));
}

int btreefs_file_truncate(btreefs_file *file, uint64_t size)
{
    TRY(handle_begin_change(file->image, 0, 0));
    return handle_end_change(file->image, file->path, resize(file->image, file->number, size));
}

static int append(btreefs_file *file, const void *data, size_t size, uint64_t *end)
{
    struct attr attr;
    TRY(attr_get(file->image->volume, file->number, &attr));
    TRY(write_at(file->image, file->number, (uint64_t)attr.stat.st_size, data, size));
    if (end)
        *end = (uint64_t)attr.stat.st_size + size;
    return 0;
}

int btreefs_file_append(btreefs_file *file, const void *data, size_t size, uint64_t *end)
{
    TRY(handle_begin_change(file->image, 0, 0));
    return handle_end_change(file->image, file->path, append(file, data, size, end));
}

int btreefs_file_copy(btreefs_file *from, uint64_t from_offset, btreefs_file *to,
                      uint64_t to_offset, uint64_t size, uint64_t *done)
{
    const struct file_copy copy = {from->number, to->number, from_offset, to_offset, size};
    *done = 0;
    TRY(handle_begin_change(to->image, 0, 0));
    return handle_end_change(to->image, to->path,
                             from->image == to->image ? copy_range(to->image->volume, &copy, done)
                                                      : -EXDEV);
}
