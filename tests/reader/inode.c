#include "reader.h"

#include <string.h>
#include <sys/stat.h>

uint64_t table_span(int level)
{
    return level == 0 ? LEAF_INODES : TABLE_FANOUT * table_span(level - 1);
}

static bool type_allows(const struct inode *inode)
{
    switch (inode->mode & S_IFMT) {
    case S_IFIFO:
    case S_IFCHR:
    case S_IFBLK:
    case S_IFSOCK:
        return inode->size == 0 && inode->layout == INLINE;
    case S_IFDIR:
        return inode->layout == TREE;
    case S_IFREG:
        return inode->size <= UINT64_C(1) << 50 && inode->layout <= TREE;
    case S_IFLNK:
        return inode->size >= 1 && inode->size <= TARGET_MAX && inode->layout <= TREE;
    default:
        return false;
    }
}

/* The bytes of the body that mean something. */
static uint64_t body_used(const struct inode *inode)
{
    if (inode->layout == TREE)
        return 24;
    if (inode->layout == ONE_EXTENT)
        return extent_size(inode->body);
    return S_ISCHR(inode->mode) || S_ISBLK(inode->mode) ? 8 : inode->size;
}

bool inode_in(const struct block *leaf, uint32_t number, struct inode *inode)
{
    const uint8_t *bytes = leaf->bytes + BODY + (number - 1) % LEAF_INODES * INODE_SIZE;

    if (u16_at(bytes) == 0)
        return false;
    *inode = (struct inode){
        .number = number,
        .holder = leaf->holder,
        .mode = u16_at(bytes),
        .layout = bytes[2],
        .links = u32_at(bytes + 4),
        .uid = u32_at(bytes + 8),
        .gid = u32_at(bytes + 12),
        .size = u64_at(bytes + 16),
        .units = u64_at(bytes + 24),
        .parent = u32_at(bytes + 36),
        .name_key = u64_at(bytes + 40),
        .atime = time_at(bytes + 48),
        .mtime = time_at(bytes + 60),
        .ctime = time_at(bytes + 72),
        .xattrs = pointer_at(bytes + 84, leaf->holder),
    };
    memcpy(inode->body, bytes + 108, sizeof inode->body);
    REQUIRE(type_allows(inode), "inode %u has an impossible type, size or layout", number);
    uint64_t used = body_used(inode);
    REQUIRE(used <= sizeof inode->body && all_zero(inode->body + used, sizeof inode->body - used),
            "inode %u has an impossible body", number);
    if (inode->layout == TREE)
        inode->tree = pointer_at(inode->body, leaf->holder);
    return true;
}

void inode_get(const struct image *image, const struct view *view, uint32_t number,
               struct inode *inode)
{
    uint32_t slot = number - 1;
    struct pointer ptr = view->table.ptr;

    for (int level = view->height; slot < table_span(view->height) && ptr.addr; level--) {
        struct block block = {
            .type = INODE_TABLE, .owner = (uint32_t)(slot / table_span(level)), .level = level};
        block_read(image, ptr, &block);
        if (level == 0) {
            if (inode_in(&block, number, inode))
                return;
            break;
        }
        uint64_t index = slot / table_span(level - 1) % TABLE_FANOUT;
        ptr = branch_at(block.bytes + BODY + index * BRANCH_SIZE, block.holder).ptr;
    }
    fail("inode %u is not in use", number);
}
