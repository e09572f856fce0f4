#include "attr/xattr.h"

#include "attr/acl.h"
#include "data/decoder.h"
#include "format/checksum.h"
#include "inode/inode.h"
#include "inode/name.h"

#include <sys/xattr.h>

/* What listxattr(2) can return. */
#define MAX_LIST_BYTES 65536U

static int find(struct volume *volume, struct inode *inode, const char *name,
                struct node_entry *entry)
{
    if (!name[0] || strlen(name) > MAX_NAME)
        return -ERANGE;
    struct btree tree = inode_tree(&volume->store, inode, BLOCK_XATTRS);
    int err = name_find(&tree, name_from(name), entry);
    return err == -ENOENT ? -ENODATA : err;
}

bool xattr_extent(const struct node_entry *entry, struct disk_extent *extent)
{
    const struct disk_xattr *xattr = entry->value;
    if (xattr->external)
        extent_load(extent, xattr->name + xattr->name_length);
    return xattr->external;
}

int xattr_load(struct volume *volume, struct inode *inode, const char *name, void *value,
               size_t capacity, size_t *size)
{
    struct node_entry entry;
    struct disk_extent extent;
    TRY(find(volume, inode, name, &entry));
    const struct disk_xattr *xattr = entry.value;
    bool external = xattr_extent(&entry, &extent);
    *size = external ? get32(extent.length) : entry.size - sizeof *xattr - xattr->name_length;
    if (capacity == 0 || *size > capacity)
        return capacity ? -ERANGE : 0;
    if (external)
        return decoder_read(volume->decoder, &volume->store, &extent, 0, value, *size);
    memcpy(value, xattr->name + xattr->name_length, *size);
    return 0;
}

int xattr_drop_entry(struct volume *volume, struct inode *inode, struct node_entry entry)
{
    struct disk_extent extent;
    if (xattr_extent(&entry, &extent)) {
        TRY(txn_free_data(&volume->store, get64(extent.addr), extent_units(&extent),
                          get64(extent.birth)));
        add64(&inode->disk.units, -(int64_t)extent_units(&extent));
    }
    struct btree tree = inode_tree(&volume->store, inode, BLOCK_XATTRS);
    return btree_remove(&tree, entry.key);
}

int xattr_drop(struct volume *volume, struct inode *inode, const char *name)
{
    struct node_entry entry;
    TRY(find(volume, inode, name, &entry));
    return xattr_drop_entry(volume, inode, entry);
}

static int store_outside(struct store *store, struct inode *inode, const void *value, size_t size,
                         struct disk_extent *extent)
{
    uint64_t addr;
    TRY(txn_take_data(store, div_up(size, UNIT_BYTES), &addr));
    *extent = (struct disk_extent){.addr = put64(addr),
                                   .birth = put64(store->generation),
                                   .length = put32((uint32_t)size),
                                   .stored = put32((uint32_t)size),
                                   .codec = CODEC_WHOLE,
                                   .sums = {put64(checksum_bytes(value, size))}};
    add64(&inode->disk.units, (int64_t)extent_units(extent));
    return txn_write_data(store, addr, 0, value, size);
}

int xattr_put(struct volume *volume, struct inode *inode, const char *name, const void *value,
              size_t size)
{
    struct node_entry entry = {0};
    int err = find(volume, inode, name, &entry);
    TRY(err == -ENODATA ? 0 : err ? err : xattr_drop(volume, inode, name));
    if (entry.key == 0)
        return -ENOSPC;

    uint8_t record[MAX_VALUE];
    struct disk_xattr *xattr = (struct disk_xattr *)record;
    struct disk_extent extent;
    xattr->name_length = (uint8_t)strlen(name);
    xattr->external = sizeof *xattr + xattr->name_length + size > MAX_VALUE;
    if (xattr->external) {
        TRY(store_outside(&volume->store, inode, value, size, &extent));
        value = &extent;
        size = extent_record_size(&extent);
    }
    memcpy(xattr->name, name, xattr->name_length);
    if (size > 0)
        memcpy(xattr->name + xattr->name_length, value, size);
    struct btree tree = inode_tree(&volume->store, inode, BLOCK_XATTRS);
    return btree_insert(
        &tree, (struct node_entry){entry.key, record, sizeof *xattr + xattr->name_length + size});
}

int xattr_get(struct volume *volume, inode_id id, const char *name, void *value, size_t capacity,
              size_t *size)
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        if ((query.result = inode_read(volume, id, &inode)) == 0)
            query.result = xattr_load(volume, &inode, name, value, capacity, size);
    return query.result;
}

static int list(struct volume *volume, struct inode *inode, bool trusted, char *names,
                size_t capacity, size_t *size)
{
    static const char hidden[] = "trusted.";
    struct btree tree = inode_tree(&volume->store, inode, BLOCK_XATTRS);
    struct btree_cursor cursor;
    struct node_entry entry;
    int err = btree_seek(&cursor, &tree, 0);
    *size = 0;
    while (!err && (err = btree_next(&cursor, &entry)) == 0) {
        struct name name = name_in(BLOCK_XATTRS, entry);
        if (!trusted && name.length >= strlen(hidden) &&
            memcmp(name.text, hidden, strlen(hidden)) == 0)
            continue;
        if (capacity > 0) {
            if (*size + name.length >= capacity)
                return -ERANGE;
            memcpy(names + *size, name.text, name.length);
            names[*size + name.length] = 0;
        }
        *size += name.length + 1;
    }
    return err == -ENOENT ? 0 : err;
}

int xattr_list_names(struct volume *volume, inode_id id, bool trusted, char *names, size_t capacity,
                     size_t *size)
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        if ((query.result = inode_read(volume, id, &inode)) == 0)
            query.result = list(volume, &inode, trusted, names, capacity, size);
    return query.result;
}

static int check_may_set(struct volume *volume, struct inode *inode,
                         const struct xattr_change *change)
{
    struct node_entry entry;
    int err = find(volume, inode, change->name, &entry);
    if (!err)
        return change->flags & XATTR_CREATE ? -EEXIST : 0;
    if (err != -ENODATA || (change->flags & XATTR_REPLACE))
        return err;
    /* An attribute that could not be listed would be left behind by every copying tool. */
    size_t listed;
    TRY(list(volume, inode, true, NULL, 0, &listed));
    return listed + strlen(change->name) < MAX_LIST_BYTES ? 0 : -ENOSPC;
}

static int set(struct volume *volume, inode_id id, const struct xattr_change *change)
{
    struct inode inode;
    TRY(inode_read_live(volume, id, &inode));
    TRY(check_may_set(volume, &inode, change));
    TRY((acl_is_name(change->name) ? acl_set : xattr_put)(volume, &inode, change->name,
                                                          change->value, change->size));
    inode.disk.mode = put16((uint16_t)(inode_mode(&inode) & ~(change->clear_mode & ALLPERMS)));
    inode.disk.ctime = op_time(volume);
    return inode_write(volume, &inode);
}

int xattr_set(struct volume *volume, inode_id id, const struct xattr_change *change)
{
    if (change->size > MAX_XATTR_VALUE)
        return -E2BIG;
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    while (op_attempt(&op))
        op.result = set(volume, id, change);
    return op.result;
}

static int unset(struct volume *volume, inode_id id, const char *name)
{
    struct inode inode;
    TRY(inode_read_live(volume, id, &inode));
    int err = xattr_drop(volume, &inode, name);
    if (err)
        return err == -ENODATA && acl_is_name(name) ? 0 : err; /* as on the kernel's filesystems */
    inode.disk.ctime = op_time(volume);
    return inode_write(volume, &inode);
}

int xattr_remove(struct volume *volume, inode_id id, const char *name)
{
    struct op op = {.volume = volume, .reserve = RESERVE_MOST};
    while (op_attempt(&op))
        op.result = unset(volume, id, name);
    return op.result;
}
