#include "attr/attr.h"

#include "attr/acl.h"
#include "base/clock.h"
#include "data/data.h"
#include "inode/pins.h"

#include <sys/sysmacros.h>

void attr_fill(const struct inode *inode, uint32_t snapshot, struct attr *attr)
{
    const struct disk_inode *disk = &inode->disk;
    mode_t mode = inode_mode(inode);
    uint64_t units = get64(disk->units) & INT64_MAX / UNIT_BYTES, size = inode_size(inode);
    if (S_ISDIR(mode))
        size = max_u64(units * UNIT_BYTES, PAGE_BYTES);
    /* Archivers take a file without blocks for one big hole. */
    if (S_ISREG(mode) && disk->layout == LAYOUT_INLINE && size > 0)
        units++;
    *attr = (struct attr){.stat = {.st_ino = inode_id_in(snapshot, inode->number),
                                   .st_mode = mode,
                                   .st_nlink = get32(disk->links),
                                   .st_uid = get32(disk->uid),
                                   .st_gid = get32(disk->gid),
                                   .st_size = (off_t)size,
                                   .st_blksize = S_ISREG(mode) ? CHUNK_BYTES : PAGE_BYTES,
                                   .st_blocks = (blkcnt_t)units,
                                   .st_atim = time_from_disk(disk->atime),
                                   .st_mtim = time_from_disk(disk->mtime),
                                   .st_ctim = time_from_disk(disk->ctime)},
                          .generation = get32(disk->generation),
                          .has_xattrs = !ptr_is_null(&disk->xattrs)};
    if (S_ISCHR(mode) || S_ISBLK(mode))
        attr->stat.st_rdev =
            makedev(get32(disk->body.device.major), get32(disk->body.device.minor));
}

int attr_get(struct volume *volume, inode_id id, struct attr *attr)
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = inode_read(volume, id, &inode);
    int err = query.result;
    if (!err)
        attr_fill(&inode, inode_id_snapshot(id), attr);
    return err;
}

static int set_time(struct disk_time *stored, struct timespec time, struct disk_time now)
{
    if (time.tv_nsec != UTIME_NOW && (time.tv_nsec < 0 || time.tv_nsec >= (long)NS_PER_SECOND))
        return -EINVAL;
    *stored = time.tv_nsec == UTIME_NOW ? now : time_to_disk(time);
    return 0;
}

static int change_inode(struct volume *volume, inode_id id, const struct attr_change *change,
                        struct inode *inode)
{
    struct disk_inode *disk = &inode->disk;
    TRY(inode_read_live(volume, id, inode));
    disk->ctime = op_time(volume);
    if (change->set & SET_SIZE) {
        TRY(data_check_regular(inode));
        TRY(data_resize(volume, inode, change->size));
        disk->mtime = disk->ctime;
    }
    if (change->set & SET_MODE) {
        disk->mode = put16((uint16_t)((inode_mode(inode) & S_IFMT) | (change->mode & ALLPERMS)));
        TRY(acl_follow_mode(volume, inode));
    }
    disk->mode = put16((uint16_t)(inode_mode(inode) & ~(change->clear_mode & ALLPERMS)));
    if (change->set & SET_UID)
        disk->uid = put32(change->uid);
    if (change->set & SET_GID)
        disk->gid = put32(change->gid);
    if (change->set & SET_ATIME)
        TRY(set_time(&disk->atime, change->atime, disk->ctime));
    if (change->set & SET_MTIME) {
        TRY(set_time(&disk->mtime, change->mtime, disk->ctime));
        pins_keep_mtime(volume->pins, inode->number, change->mtime.tv_nsec != UTIME_NOW);
    }
    return inode_write(volume, inode);
}

int attr_set(struct volume *volume, inode_id id, const struct attr_change *change,
             struct attr *attr)
{
    /* Emptying a file, or making it writable, has to work on a full image. But under a snapshot
     * the second takes pages for good, and must leave some for deleting. */
    struct op op = {.volume = volume,
                    .reserve = change->set & SET_SIZE ? RESERVE_SOME : RESERVE_MOST};
    struct inode inode = {0};
    while (op_attempt(&op))
        op.result = change_inode(volume, id, change, &inode);
    if (change->set & SET_SIZE)
        volume->hooks->wrote(volume);
    if (!op.result && attr)
        attr_fill(&inode, 0, attr);
    return op.result;
}
