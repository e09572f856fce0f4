#include "volume/attr.h"

#include "base/clock.h"
#include "volume/acl.h"
#include "volume/data.h"

#include <sys/sysmacros.h>

/* The kernel writes a dirty page back after about 35 seconds. */
#define PIN_SECONDS 60U

static uint32_t clock_seconds(void)
{
    return (uint32_t)(clock_ns() / NS_PER_SECOND);
}

bool attr_mtime_is_pinned(struct volume *volume, uint32_t inode)
{
    return holds_stamp(&volume->holds, inode) > clock_seconds();
}

void attr_unpin_mtime(struct volume *volume, uint32_t inode)
{
    holds_set_stamp(&volume->holds, inode, 0);
}

void attr_fill(const struct inode *inode, uint32_t snapshot, struct node_attr *attr)
{
    const struct disk_inode *disk = &inode->disk;
    mode_t mode = inode_mode(inode);
    uint64_t units = get64(disk->units) & INT64_MAX / UNIT_BYTES, size = inode_size(inode);
    if (S_ISDIR(mode))
        size = max_u64(units * UNIT_BYTES, PAGE_BYTES);
    /* Archivers take a file without blocks for one big hole. */
    if (S_ISREG(mode) && disk->layout == LAYOUT_INLINE && size > 0)
        units++;
    *attr = (struct node_attr){.stat = {.st_ino = node_in(snapshot, inode->number),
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

int volume_getattr(struct volume *volume, node_id node, struct node_attr *attr)
{
    struct inode inode;
    store_lock_shared(&volume->store);
    int err = inode_read(volume, node, &inode);
    store_unlock_shared(&volume->store);
    if (!err)
        attr_fill(&inode, node_snapshot(node), attr);
    return err;
}

static int set_time(struct disk_time *stored, struct timespec time, struct disk_time now)
{
    if (time.tv_nsec != UTIME_NOW && (time.tv_nsec < 0 || time.tv_nsec >= (long)NS_PER_SECOND))
        return -EINVAL;
    *stored = time.tv_nsec == UTIME_NOW ? now : time_to_disk(time);
    return 0;
}

static int change_inode(struct volume *volume, node_id node, const struct attr_change *change,
                        struct inode *inode)
{
    struct disk_inode *disk = &inode->disk;
    TRY(inode_read_live(volume, node, inode));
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
        holds_set_stamp(&volume->holds, inode->number,
                        change->mtime.tv_nsec == UTIME_NOW ? 0 : clock_seconds() + PIN_SECONDS);
    }
    return inode_write(volume, inode);
}

int volume_setattr(struct volume *volume, node_id node, const struct attr_change *change,
                   struct node_attr *attr)
{
    /* Emptying a file, or making it writable, has to work on a full image. But under a snapshot
     * the second takes pages for good, and must leave some for deleting. */
    struct op op = {.volume = volume,
                    .reserve = change->set & SET_SIZE ? RESERVE_SOME : RESERVE_MOST};
    struct inode inode = {0};
    while (op_attempt(&op))
        op.result = change_inode(volume, node, change, &inode);
    if (!op.result && attr)
        attr_fill(&inode, 0, attr);
    return op.result;
}
