#include "api/place.h"

#include "edit/location.h"

#include <sys/sysmacros.h>

static void count_pin(btreefs *image)
{
    for (image->pins++; image->rolling_back; image->pins++) {
        image->pins--;
        pthread_mutex_lock(&image->changing);
        pthread_mutex_unlock(&image->changing);
    }
}

int place_pin(btreefs *image, const char *path, unsigned flags, struct inode *inode)
{
    struct path_place place;
    struct query query = {.store = volume_store(image->volume)};
    if (image->writable)
        count_pin(image);
    while (query_attempt(&query)) {
        query.result = path_find(image->volume, ROOT_ID, path, !(flags & BTREEFS_NOFOLLOW), &place);
        if (!query.result) {
            volume_pin(image->volume, place.inode.number);
            *inode = place.inode;
        }
    }
    if (image->writable && query.result)
        image->pins--;
    return query.result;
}

void place_unpin(btreefs *image, uint32_t number)
{
    if (!image->writable)
        return;
    /* An orphan that cannot be freed now only keeps its space until the next writer opens. */
    volume_unpin(image->volume, number, 1);
    image->pins--;
}

int place_find(btreefs *image, const char *path, unsigned flags, inode_id *id)
{
    struct attr attr;
    TRY(path_resolve(image->volume, ROOT_ID, path, !(flags & BTREEFS_NOFOLLOW), &attr));
    *id = attr.stat.st_ino;
    return 0;
}

static int locate(btreefs *image, const char *path, unsigned flags, struct path_place *place)
{
    struct query query = {.store = volume_store(image->volume)};
    while (query_attempt(&query))
        query.result =
            path_locate(image->volume, ROOT_ID, path, !(flags & BTREEFS_NOFOLLOW), place);
    return query.result;
}

int place_locate(btreefs *image, const char *path, unsigned flags, struct path_place *place)
{
    int err = locate(image, path, flags, place);
    if (err != -ENOENT || !(flags & BTREEFS_PARENTS))
        return err;
    TRY(location_make_parents(&(struct edit){.volume = image->volume, .umask = S_IWGRP | S_IWOTH},
                              path));
    return locate(image, path, flags, place);
}

int place_create(btreefs *image, const struct path_place *place, struct new_inode spec,
                 inode_id *id)
{
    if (place->exists)
        return -EEXIST;
    if (place->wants_directory && !S_ISDIR(spec.mode))
        return S_ISREG(spec.mode) ? -EISDIR : -ENOENT;
    struct attr attr;
    spec.uid = get32(place->parent.disk.uid);
    spec.gid = get32(place->parent.disk.gid);
    TRY(namespace_create(image->volume, place->parent.number, place->name, &spec,
                         id ? &attr : NULL));
    if (id)
        *id = attr.stat.st_ino;
    return 0;
}

static struct btreefs_time time_of(struct timespec time)
{
    return (struct btreefs_time){time.tv_sec, time.tv_nsec};
}

void place_describe(const struct attr *attr, struct btreefs_stat *stat)
{
    const struct stat *from = &attr->stat;
    *stat = (struct btreefs_stat){.inode = from->st_ino,
                                  .size = (uint64_t)from->st_size,
                                  .stored_bytes = (uint64_t)from->st_blocks * UNIT_BYTES,
                                  .mode = from->st_mode,
                                  .links = (uint32_t)from->st_nlink,
                                  .uid = from->st_uid,
                                  .gid = from->st_gid,
                                  .device_major = major(from->st_rdev),
                                  .device_minor = minor(from->st_rdev),
                                  .atime = time_of(from->st_atim),
                                  .mtime = time_of(from->st_mtim),
                                  .ctime = time_of(from->st_ctim)};
}
