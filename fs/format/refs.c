#include "format/refs.h"

#include "format/node.h"

#include <sys/stat.h>

static int visit_ptr(struct disk_ptr *ptr, struct block_id id, const struct ref_visitor *visitor)
{
    return ptr_is_null(ptr) ? 0 : visitor->block(visitor->context, ptr, id);
}

static int visit_extent(uint8_t *record, const struct ref_visitor *visitor)
{
    if (!visitor->data)
        return 0;
    struct disk_extent extent;
    extent_load(&extent, record);
    return visitor->data(visitor->context,
                         (struct data_ref){(le64 *)(record + offsetof(struct disk_extent, addr)),
                                           extent_units(&extent), get64(extent.birth),
                                           extent.codec == CODEC_WHOLE ? 0 : get32(extent.length)});
}

int refs_of_inode(struct disk_inode *inode, uint32_t number, const struct ref_visitor *visitor)
{
    enum block_type type = S_ISDIR(get16(inode->mode)) ? BLOCK_DIRECTORY : BLOCK_EXTENTS;
    if (inode->layout == LAYOUT_TREE)
        TRY(visit_ptr(&inode->body.root, (struct block_id){type, number, ANY_LEVEL}, visitor));
    if (inode->layout == LAYOUT_EXTENT)
        TRY(visit_extent(inode->body.bytes, visitor));
    return visit_ptr(&inode->xattrs, (struct block_id){BLOCK_XATTRS, number, ANY_LEVEL}, visitor);
}

int refs_of_view(struct disk_view *view, const struct ref_visitor *visitor)
{
    return visit_ptr(&view->table.ptr, (struct block_id){BLOCK_TABLE, 0, view->height}, visitor);
}

int refs_of_roots(struct disk_roots *roots, const struct ref_visitor *visitor)
{
    TRY(visit_ptr(&roots->snapshots, (struct block_id){BLOCK_SNAPSHOTS, 0, ANY_LEVEL}, visitor));
    TRY(visit_ptr(&roots->snapshots_copy, (struct block_id){BLOCK_SNAPSHOTS, 1, ANY_LEVEL},
                  visitor));
    TRY(refs_of_view(&roots->live, visitor));
    TRY(visit_ptr(&roots->references, (struct block_id){BLOCK_REFERENCES, 0, ANY_LEVEL}, visitor));
    return visit_ptr(&roots->dead, (struct block_id){BLOCK_DEAD, 0, ANY_LEVEL}, visitor);
}

static int visit_table(struct disk_block *block, const struct ref_visitor *visitor)
{
    uint32_t position = get32(block->header.owner);
    unsigned level = block->header.level;
    for (uint32_t i = 0; level > 0 && i < TABLE_FANOUT; i++) {
        struct block_id id = {BLOCK_TABLE, position * TABLE_FANOUT + i, level - 1};
        TRY(visit_ptr(&block->branches[i].ptr, id, visitor));
    }
    for (uint32_t i = 0; level == 0 && i < TABLE_SLOTS; i++)
        if (get16(block->inodes[i].mode))
            TRY(refs_of_inode(&block->inodes[i], position * TABLE_SLOTS + i + 1, visitor));
    return 0;
}

static int visit_value(unsigned type, uint8_t *value, const struct ref_visitor *visitor)
{
    if (type == BLOCK_EXTENTS)
        return visit_extent(value, visitor);
    if (type == BLOCK_SNAPSHOTS)
        return refs_of_view(&((struct disk_snapshot *)value)->view, visitor);
    if (type == BLOCK_XATTRS) {
        const struct disk_xattr *xattr = (const struct disk_xattr *)value;
        return xattr->external ? visit_extent(value + sizeof *xattr + xattr->name_length, visitor)
                               : 0;
    }
    if (type == BLOCK_DEAD && visitor->data) {
        struct disk_dead *dead = (struct disk_dead *)value;
        return visitor->data(visitor->context, (struct data_ref){&dead->addr, get32(dead->units),
                                                                 get64(dead->birth), 0});
    }
    return 0;
}

int refs_of_block(struct disk_block *block, const struct ref_visitor *visitor)
{
    const struct disk_header *header = &block->header;
    if (header->type == BLOCK_TABLE)
        return visit_table(block, visitor);
    if ((header->type == BLOCK_DIRECTORY || header->type == BLOCK_REFERENCES) &&
        node_is_leaf(block))
        return 0;
    struct block_id below = {(enum block_type)header->type, get32(header->owner),
                             header->level - 1U};
    for (unsigned i = 0; i <= node_count(block); i++) {
        if (!node_is_leaf(block))
            TRY(visit_ptr((struct disk_ptr *)((uint8_t *)block + node_child_offset(block, i)),
                          below, visitor));
        if (i < node_count(block))
            TRY(visit_value(header->type, block->bytes + node_offset(block, i) + node_prefix(block),
                            visitor));
    }
    return 0;
}
