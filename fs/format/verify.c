#include "format/verify.h"

#include "base/error.h"
#include "format/checksum.h"
#include "format/geometry.h"
#include "format/node.h"

#include <sys/stat.h>

/* Below, `newest` is the latest birth that a reference may have. */

static bool birth_ok(le64 birth, uint64_t newest)
{
    return get64(birth) > 0 && get64(birth) <= newest;
}

static bool ptr_ok(const struct disk_ptr *ptr, uint64_t newest)
{
    const uint64_t addr = ptr_addr(ptr), units = ptr_units(ptr);
    return ptr_is_null(ptr) ||
           ((units < PAGE_UNITS || get64(ptr->addr) % PAGE_UNITS == 0) &&
            get64(ptr->addr) == block_address(addr, units) &&
            range_is_valid(addr & ~BASE_BIT, units) && birth_ok(ptr->birth, newest));
}

bool verify_time(const struct disk_time *time)
{
    return get32(time->nanoseconds) < 1000000000;
}

bool verify_type(unsigned mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
           S_ISFIFO(mode) || S_ISSOCK(mode);
}

bool verify_name(const char *name, size_t length)
{
    if (length == 0 || length > MAX_NAME || memchr(name, '/', length) || memchr(name, 0, length))
        return false;
    return name[0] != '.' || length > 2 || (length == 2 && name[1] != '.');
}

/* Returns the size of the extent record at `record`, or 0 if it is invalid or exceeds `room`. */
static size_t extent_size(const void *record, size_t room, uint64_t newest,
                          struct disk_extent *extent)
{
    if (room < offsetof(struct disk_extent, sums))
        return 0;
    memcpy(extent, record, offsetof(struct disk_extent, sums));
    uint32_t length = get32(extent->length), stored = get32(extent->stored);
    bool ok = length > 0 && (uint64_t)length + extent_offset(extent) <= CHUNK_BYTES &&
              stored <= CHUNK_BYTES && extent->codec <= CODEC_SLICE &&
              (extent_is_frame(extent) || stored == length) &&
              range_is_valid(get64(extent->addr) & ~BASE_BIT, extent_units(extent)) &&
              birth_ok(extent->birth, newest) && extent_record_size(extent) <= room;
    return ok ? extent_record_size(extent) : 0;
}

static bool body_ok(const struct disk_inode *inode, uint64_t newest)
{
    unsigned mode = get16(inode->mode);
    uint64_t size = get64(inode->size);
    bool has_data = S_ISREG(mode) || S_ISLNK(mode);
    struct disk_extent extent;
    switch (inode->layout) {
    case LAYOUT_INLINE:
        return !S_ISDIR(mode) && size <= (has_data ? INODE_BODY_BYTES : 0);
    case LAYOUT_EXTENT:
        return has_data && extent_size(inode->body.bytes, INODE_BODY_BYTES, newest, &extent) &&
               extent.codec != CODEC_WHOLE && get32(extent.length) <= size;
    case LAYOUT_TREE:
        return (has_data || S_ISDIR(mode)) && ptr_ok(&inode->body.root, newest);
    default:
        return false;
    }
}

static bool inode_ok(const struct disk_inode *inode, uint64_t newest)
{
    unsigned mode = get16(inode->mode);
    return verify_type(mode) &&
           get64(inode->size) <= (S_ISLNK(mode) ? MAX_SYMLINK : MAX_FILE_BYTES) &&
           verify_time(&inode->atime) && verify_time(&inode->mtime) && verify_time(&inode->ctime) &&
           ptr_ok(&inode->xattrs, newest) && body_ok(inode, newest);
}

static bool branch_ok(const struct disk_branch *branch, unsigned level, uint64_t newest)
{
    uint32_t inodes = get32(branch->inodes);
    return ptr_ok(&branch->ptr, newest) && inodes <= table_span(level) &&
           get32(branch->orphans) <= inodes && ptr_is_null(&branch->ptr) == (inodes == 0);
}

static bool view_ok(const struct disk_view *view, uint64_t newest)
{
    return view->height <= TABLE_MAX_HEIGHT && branch_ok(&view->table, view->height, newest);
}

static bool table_ok(const struct disk_block *block, uint64_t newest)
{
    unsigned level = block->header.level;
    if (level > TABLE_MAX_HEIGHT)
        return false;
    uint64_t first = get32(block->header.owner) * table_span(level);
    for (unsigned i = 0; level > 0 && i < TABLE_FANOUT; i++) {
        const struct disk_branch *branch = &block->branches[i];
        if (!branch_ok(branch, level - 1, newest) ||
            (!ptr_is_null(&branch->ptr) && first + i * table_span(level - 1) >= UINT32_MAX))
            return false;
    }
    /* Slot i of the table holds inode i + 1. */
    for (unsigned i = 0; level == 0 && i < TABLE_SLOTS; i++)
        if (get16(block->inodes[i].mode) &&
            (first + i >= UINT32_MAX || !inode_ok(&block->inodes[i], newest)))
            return false;
    return true;
}

static bool map_entries_ok(const struct disk_map_entry *entries, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (entries[i].side > 1 || get32(entries[i].used) > GROUP_UNITS)
            return false;
    return true;
}

static bool name_key_ok(uint64_t key)
{
    return key > ORDINAL_MASK && key < INT64_MAX;
}

static bool dirent_ok(struct node_entry entry)
{
    const struct disk_dirent *dirent = entry.value;
    return entry.size > sizeof *dirent && name_key_ok(entry.key) &&
           get32(dirent->inode) > ROOT_INODE && dirent->type < 16 &&
           verify_type((unsigned)dirent->type << 12) &&
           verify_name(dirent->name, entry.size - sizeof *dirent);
}

static bool file_extent_ok(struct node_entry entry, uint64_t newest)
{
    struct disk_extent extent;
    return entry.size > 0 && extent_size(entry.value, entry.size, newest, &extent) == entry.size &&
           extent.codec != CODEC_WHOLE && entry.key < MAX_FILE_BYTES / PAGE_BYTES &&
           entry.key % CHUNK_PAGES + extent_pages(&extent) <= CHUNK_PAGES;
}

static bool xattr_ok(struct node_entry entry, uint64_t newest)
{
    const struct disk_xattr *xattr = entry.value;
    if (entry.size <= sizeof *xattr || !name_key_ok(entry.key) || xattr->name_length == 0 ||
        xattr->name_length > entry.size - sizeof *xattr ||
        memchr(xattr->name, 0, xattr->name_length))
        return false;
    size_t rest = entry.size - sizeof *xattr - xattr->name_length;
    struct disk_extent extent;
    return xattr->external == 0 ||
           (xattr->external == 1 && rest > 0 &&
            extent_size(xattr->name + xattr->name_length, rest, newest, &extent) == rest &&
            extent.codec == CODEC_WHOLE && get32(extent.length) <= MAX_XATTR_VALUE);
}

static bool snapshot_ok(struct node_entry entry, uint64_t newest)
{
    const struct disk_snapshot *snapshot = entry.value;
    if (entry.size <= sizeof *snapshot || entry.size <= snapshot_overhead(snapshot))
        return false;
    const size_t length = entry.size - snapshot_overhead(snapshot);
    return entry.key > 0 && entry.key <= MAX_SNAPSHOT_ID &&
           birth_ok(snapshot->generation, newest) &&
           view_ok(&snapshot->view, get64(snapshot->generation)) &&
           verify_time(&snapshot->created) && verify_name(snapshot->name, length) &&
           (!(get32(snapshot->flags) & SNAPSHOT_IDENTIFIED) || snapshot->name[length] == 0);
}

static bool dead_ok(struct node_entry entry, uint64_t newest)
{
    const struct disk_dead *dead = entry.value;
    return entry.size == sizeof *dead && entry.key < MAX_GENERATION &&
           birth_ok(dead->birth, newest) && range_is_valid(get64(dead->addr), get32(dead->units));
}

static bool references_ok(struct node_entry entry)
{
    const struct disk_references *references = entry.value;
    return entry.size == sizeof *references &&
           range_is_valid(entry.key, get32(references->units)) && get64(references->count) > 1 &&
           get64(references->count) < MAX_GENERATION;
}

static bool value_ok(unsigned type, struct node_entry entry, uint64_t newest)
{
    switch (type) {
    case BLOCK_DIRECTORY:
        return dirent_ok(entry);
    case BLOCK_EXTENTS:
        return file_extent_ok(entry, newest);
    case BLOCK_XATTRS:
        return xattr_ok(entry, newest);
    case BLOCK_SNAPSHOTS:
        return snapshot_ok(entry, newest);
    case BLOCK_DEAD:
        return dead_ok(entry, newest);
    case BLOCK_REFERENCES:
        return references_ok(entry);
    default:
        return false;
    }
}

static bool node_ok(const struct disk_block *node, uint64_t newest)
{
    unsigned count = node_count(node);
    if (node->header.level > MAX_TREE_LEVEL || count == 0 ||
        count > BODY_BYTES / (sizeof(le64) + sizeof(le16)) || node_used(node) > node_limit(node))
        return false;
    for (unsigned i = 0; i < count; i++) {
        size_t value = node_offset(node, i) + node_prefix(node), end = node_offset(node, i + 1);
        if (end < value || end > value + MAX_VALUE || end > node_offset(node, count) ||
            (i > 0 && node_key(node, i - 1) >= node_key(node, i)) ||
            !value_ok(node->header.type, node_entry(node, i), newest))
            return false;
    }
    for (unsigned i = 0; !node_is_leaf(node) && i <= count; i++)
        if (ptr_is_null(node_child(node, i)) || !ptr_ok(node_child(node, i), newest))
            return false;
    return true;
}

bool verify_block(const struct disk_block *block)
{
    uint64_t birth = get64(block->header.birth);
    switch (block->header.type) {
    case BLOCK_MAP:
        return block->header.level == 0 || map_entries_ok(block->map, MAP_FANOUT);
    case BLOCK_TABLE:
        return table_ok(block, birth);
    default:
        return node_ok(block, birth);
    }
}

int verify_read(const struct disk_block *block, uint64_t image, uint64_t addr)
{
    const struct disk_header *header = &block->header;
    if (get64(header->image) != image || get64(header->addr) != addr ||
        get64(header->sum) != checksum_block(block))
        return ERR_CHECKSUM;
    return verify_block(block) ? 0 : ERR_STRUCTURE;
}

bool verify_super(const struct disk_super *super)
{
    const struct disk_roots loaded = roots_load(super), *roots = &loaded;
    const uint64_t max_units = MAX_IMAGE_BYTES / UNIT_BYTES;
    uint64_t newest = get64(super->generation), length = get64(super->length),
             cap = get64(super->cap);
    unsigned max_keys = get16(super->max_keys);
    /* Only the blocks of a view may be packed, or lie in a base. */
    const uint64_t plain_addresses = get64(roots->snapshots.addr) |
                                     get64(roots->snapshots_copy.addr) | get64(roots->dead.addr) |
                                     get64(roots->references.addr);
    return plain_addresses < max_units &&
           (super_is_branch(super) || !(get64(roots->live.table.ptr.addr) & BASE_BIT)) &&
           newest < MAX_GENERATION && get64(super->sequence) < MAX_GENERATION &&
           length >= group_fixed_units(0) && length <= max_units && cap <= max_units &&
           (cap == 0 || cap >= length) && (max_keys == 0 || max_keys >= MIN_KEY_CAP) &&
           super->hash_bits > 0 && super->hash_bits <= HASH_BITS &&
           super->zstd_level <= MAX_LEVEL_ZSTD && super->label[MAX_LABEL] == 0 &&
           view_ok(&roots->live, newest) && ptr_ok(&roots->snapshots, newest) &&
           ptr_ok(&roots->dead, newest) && ptr_ok(&roots->references, newest) &&
           ptr_ok(&roots->snapshots_copy, newest) && get64(roots->shared_generation) <= newest &&
           get64(roots->dead_next) < MAX_GENERATION && get64(super->used) <= length &&
           map_entries_ok(super->map, MAP_TOP_ENTRIES);
}
