/* Reading and writing inodes by id, within a query or an operation. */
#pragma once

#include "btree/btree.h"
#include "core/op.h"
#include "inode/id.h"

#include <string.h>
#include <sys/stat.h>

/* A copy of a table slot. Changes count once it is passed to inode_write. */
struct inode {
    uint32_t number;
    struct disk_inode disk;
};

static inline mode_t inode_mode(const struct inode *inode)
{
    return get16(inode->disk.mode);
}
static inline uint64_t inode_size(const struct inode *inode)
{
    return get64(inode->disk.size);
}

/* A slot has no padding, and the rest of its body is zero. */
static inline bool inode_slots_equal(const struct disk_inode *a, const struct disk_inode *b)
{
    return memcmp((const uint8_t *)a, (const uint8_t *)b, sizeof *a) == 0;
}

static inline struct btree inode_tree(struct store *store, struct inode *inode,
                                      enum block_type type)
{
    struct disk_ptr *root = type == BLOCK_XATTRS ? &inode->disk.xattrs : &inode->disk.body.root;
    return (struct btree){store, root, type, inode->number, &inode->disk.units};
}

/* The tree that `snapshot` names. Returns -ESTALE if it has been deleted. */
int inode_find_view(struct volume *volume, uint32_t snapshot, struct disk_view *view);

/* Returns -ESTALE for an inode that is not in use. */
int inode_read(struct volume *volume, inode_id id, struct inode *inode);

/* The same for a change: returns -EROFS for a snapshot's. */
int inode_read_live(struct volume *volume, inode_id id, struct inode *inode);

int inode_write(struct volume *volume, const struct inode *inode);

/* Prepares an inode of `mode` with the lowest free number, no links and the current time. It must
 * be written before another is prepared. */
int inode_prepare(struct volume *volume, mode_t mode, struct inode *inode);
