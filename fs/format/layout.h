/* The on-disk structures of both format versions. docs/format.md explains them field by field. */
#pragma once

#include "base/util.h"
#include "format/endian.h"

#include <assert.h>

#define FORMAT_MAGIC "btreefs\n"
#define FORMAT_VERSION 2U /* version 1 is the same with some things unused */

/* Addresses count units. A block of metadata is one aligned page, unless it is packed. */
#define UNIT_BYTES UINT64_C(512)
#define PAGE_BYTES UINT64_C(4096)
#define PAGE_UNITS (PAGE_BYTES / UNIT_BYTES)
#define BODY_BYTES UINT64_C(4032)

/* No extent crosses a multiple of this in its file. It is also the unit of compression. */
#define CHUNK_BYTES (UINT64_C(128) * 1024)
#define CHUNK_UNITS (CHUNK_BYTES / UNIT_BYTES)
#define CHUNK_PAGES (CHUNK_BYTES / PAGE_BYTES)

#define MAX_FILE_BYTES (UINT64_C(1) << 50)
#define MAX_IMAGE_BYTES (UINT64_C(1) << 46)
#define MIN_IMAGE_BYTES (UINT64_C(1) << 20)
#define MAX_GENERATION (UINT64_C(1) << 62)
#define MAX_NAME 255U
#define MAX_SYMLINK 4095U
#define MAX_XATTR_VALUE 65536U
#define MAX_LABEL 63U
#define MAX_LEVEL_ZSTD 19U
#define ROOT_INODE 1U

/* The address of a packed block has, from this bit up, the number of units that it takes. */
#define PACKED_SHIFT 56U

/* In a branch, this bit of an address says that it lies in the base. */
#define BASE_BIT (UINT64_C(1) << 40)

struct disk_ptr {
    le64 addr; /* 0 points nowhere; see ptr_addr and ptr_units */
    le64 birth;
    le64 sum;
};

struct disk_time {
    le64 seconds; /* signed */
    le32 nanoseconds;
};

enum block_type {
    BLOCK_MAP = 1,
    BLOCK_TABLE,
    BLOCK_DIRECTORY, /* this one and those below are B-tree nodes */
    BLOCK_EXTENTS,
    BLOCK_XATTRS,
    BLOCK_SNAPSHOTS,
    BLOCK_DEAD,
    BLOCK_REFERENCES,
};

struct disk_header {
    le64 sum;   /* of the rest of the block */
    le64 image; /* checksum_image_id() */
    le64 addr;
    le64 birth;
    le32 owner; /* a tree's inode; a map or table block's position within its level */
    uint8_t type;
    uint8_t level; /* 0 for a leaf */
    le16 count;    /* entries in a B-tree node */
};

/* ---- The free map ---- */

#define GROUP_UNITS (BODY_BYTES * 8)
#define MAP_FANOUT UINT64_C(252)
#define MAP_LEVELS 4U
#define MAP_TOP_ENTRIES 8U

struct disk_map_entry {
    le64 sum;
    le32 used; /* units below a leaf, entries in use below an index block; 0: there is no block */
    uint8_t side; /* which of the block's two homes is current */
    uint8_t zero[3];
};

/* ---- File data ---- */

enum extent_codec {
    CODEC_PAGED, /* as it is, with a checksum for each page */
    CODEC_ZSTD,  /* one zstd frame, with one checksum */
    CODEC_WHOLE, /* as it is, with one checksum; for xattr values */
    CODEC_SLICE, /* a part of a zstd frame, with one checksum and a hint; format 2 only */
};

/* Only the sums in use are stored. */
struct disk_extent {
    le64 addr;
    le64 birth;
    le32 length; /* bytes of the file */
    le32 stored; /* bytes of the image */
    uint8_t codec;
    le16 offset; /* of a slice in its frame; see extent_offset */
    uint8_t offset_high;
    union {
        le64 sums[CHUNK_PAGES];
        struct {
            le64 sum;
            le32 hint; /* a guess at what the data is, for finding duplicates; 0 for none */
        } slice;
    };
};

/* ---- The inode table ---- */

#define INODE_BODY_BYTES 116U
#define TABLE_SLOTS 18U
#define TABLE_FANOUT 126U
#define TABLE_MAX_HEIGHT 4U

enum inode_layout {
    LAYOUT_INLINE, /* the body holds the data, or a device number */
    LAYOUT_EXTENT, /* the body holds the only extent, which starts at offset 0 */
    LAYOUT_TREE,   /* the body points to a tree of extents or directory entries */
};

union disk_body {
    uint8_t bytes[INODE_BODY_BYTES];
    struct disk_ptr root;
    struct {
        le32 major, minor;
    } device;
};

struct disk_inode {
    le16 mode; /* 0 marks a free slot */
    uint8_t layout;
    uint8_t zero;
    le32 links; /* 0 marks an orphan */
    le32 uid, gid;
    le64 size;  /* bytes; entries for a directory */
    le64 units; /* space held: data, tree nodes and xattrs */
    le32 generation;
    le32 parent;   /* XOR, over all its names, of the directory's number... */
    le64 name_key; /* ...and of the entry's key; so with one name, the way back to it */
    struct disk_time atime, mtime, ctime;
    struct disk_ptr xattrs;
    union disk_body body;
};

struct disk_branch {
    struct disk_ptr ptr;
    le32 inodes, orphans; /* at or below the target */
};

/* One whole directory tree: the live one or a snapshot's. */
struct disk_view {
    struct disk_branch table;
    le64 data_bytes, data_units; /* over all file extents, before and after compression */
    le32 directories;
    uint8_t height; /* the level of the table's root */
    uint8_t zero[3];
};

/* ---- B-tree values ---- */

#define MAX_VALUE 352U
#define MAX_TREE_LEVEL 47U
#define MIN_KEY_CAP 3U

/* A name's key is its hash, then an ordinal that tells equal hashes apart. */
#define HASH_BITS 47U
#define ORDINAL_BITS 16U
#define ORDINAL_MASK ((UINT64_C(1) << ORDINAL_BITS) - 1)

struct disk_dirent {
    le32 inode;
    uint8_t type; /* mode >> 12 */
    char name[];
};

struct disk_xattr {
    uint8_t name_length;
    uint8_t external; /* after the name comes an extent (1) or the value itself (0) */
    char name[];
};

#define SNAPSHOT_DAMAGED 1U    /* a repair found damage in it */
#define SNAPSHOT_IDENTIFIED 2U /* a NUL and its identity follow the name; format 2 only */
#define MAX_SNAPSHOT_ID (UINT32_MAX - 1)

struct disk_snapshot {
    struct disk_view view;
    le64 generation; /* it holds no block born later */
    le64 dead_start; /* the first dead-list key given out after it was taken */
    struct disk_time created;
    le32 flags;
    char name[];
};

/* The bytes of a snapshot's record other than its name. */
static inline size_t snapshot_overhead(const struct disk_snapshot *snapshot)
{
    return sizeof *snapshot + (get32(snapshot->flags) & SNAPSHOT_IDENTIFIED ? 1 + sizeof(le64) : 0);
}

/* Space that the live tree has let go of and a snapshot still holds. */
struct disk_dead {
    le64 addr;
    le64 birth;
    le32 units;
};

/* Units that have more than one reference. The key is the first one's address. */
struct disk_references {
    le32 units;
    le64 count;
};

/* ---- Blocks and the superblock ---- */

struct disk_block {
    struct disk_header header;
    struct disk_ptr first_child; /* of an inner B-tree node */
    union {
        uint8_t bytes[BODY_BYTES];
        le64 bitmap[BODY_BYTES / 8];
        struct disk_map_entry map[MAP_FANOUT];
        struct disk_branch branches[TABLE_FANOUT];
        struct disk_inode inodes[TABLE_SLOTS];
    };
};

/* What operations change of the superblock, which stores it in two parts; see roots_load. */
struct disk_roots {
    struct disk_view live;
    struct disk_ptr snapshots, dead;
    le64 dead_next;             /* the next dead-list key */
    le64 sweep_next, sweep_end; /* dead-list keys that a snapshot's deletion has yet to examine */
    le64 shared_generation;     /* that of the newest snapshot, or 0 */
    le32 last_snapshot;
    le32 last_inode_generation;
    struct disk_ptr references, snapshots_copy; /* null in format 1 */
};

#define FIRST_ROOTS_BYTES offsetof(struct disk_roots, references)

#define SUPER_COPIES 4U

#define FEATURE_BRANCH 1U /* incompatible; format 2 only */

struct disk_super {
    char magic[8];
    le64 sum; /* of the rest of the sector */
    le32 version;
    le32 compatible, read_only_compatible, incompatible; /* feature bits */
    uint8_t uuid[16];
    uint8_t hash_key[16];
    le64 sequence;   /* counts commits */
    le64 generation; /* the newest birth */
    le64 length;     /* units that the image must have */
    le64 cap;        /* units that the image may have; 0 for no cap */
    le64 created;    /* signed seconds */
    le16 max_keys;   /* 0 for no cap */
    uint8_t hash_bits;
    uint8_t zstd_level; /* the default for new data; 0 for none */
    uint8_t zero[4];
    char label[MAX_LABEL + 1];
    uint8_t first_roots[FIRST_ROOTS_BYTES];
    struct disk_map_entry map[MAP_TOP_ENTRIES];
    le64 used; /* units marked in the free map */
    uint8_t more_roots[sizeof(struct disk_roots) - FIRST_ROOTS_BYTES]; /* spare in format 1 */
    uint8_t spare[8];
};

/* ---- The pages among the superblocks, in format 2 ---- */

/* These two each have a second copy that many pages on. */
#define BASE_PAGE 10U
#define MARKS_PAGE 11U
#define TWIN_DISTANCE 3U

#define BASE_PATH_BYTES 1900U

/* The snapshot that a branch started as. */
struct disk_origin {
    le32 id;
    struct disk_ptr root; /* of its inode table, with BASE_BIT */
    char name[MAX_NAME + 1];
};

struct disk_base {
    le64 sum;
    struct disk_origin origin;
    uint8_t zero[4];
    char absolute[BASE_PATH_BYTES];
    char relative[BASE_PATH_BYTES]; /* to the branch's directory; may be empty */
};

/* The ids of the snapshots that have branches, and then zeros. */
struct disk_marks {
    le64 sum;
    le32 snapshots[1022];
};

#define FENCE_PAGE 15U
#define FENCE_RANGES 254U

/* Free space that readers of older commits may need. */
struct disk_fence {
    le64 sum;    /* of the rest of the page */
    le64 commit; /* the sum of the superblock that it goes with */
    le64 held_units;
    le64 count;
    struct {
        le64 addr, units;
    } ranges[FENCE_RANGES];
};

static_assert(sizeof(struct disk_base) == PAGE_BYTES, "record of the base");
static_assert(sizeof(struct disk_marks) == PAGE_BYTES, "marks");
static_assert(sizeof(struct disk_fence) == PAGE_BYTES, "fence");

#define SPARE_MAGIC "btrspare"

/* Format 2 allocates nothing below this address, since the start is what accidents overwrite. */
#define HEAD_UNITS UINT64_C(256)

/* The tag does not change from commit to commit, so the spare is never torn either. */
struct disk_spare {
    struct disk_super super;
    struct disk_spare_tag {
        char magic[8];
        le64 addr; /* its own */
        le64 image;
    } tag;
    char base[BASE_PATH_BYTES]; /* a branch's absolute path to it; a hint, so no sum covers it */
};

static_assert(sizeof(struct disk_ptr) == 24, "pointer");
static_assert(sizeof(struct disk_header) == 40, "header");
static_assert(sizeof(struct disk_map_entry) * MAP_FANOUT == BODY_BYTES, "map index");
static_assert(offsetof(struct disk_extent, sums) == 28, "extent");
static_assert(offsetof(struct disk_inode, body) == 108, "inode");
static_assert(sizeof(struct disk_inode) * TABLE_SLOTS == BODY_BYTES, "table leaf");
static_assert(sizeof(struct disk_branch) * TABLE_FANOUT == BODY_BYTES, "table index");
static_assert(sizeof(struct disk_view) == 56, "view");
static_assert(sizeof(struct disk_dirent) == 5, "directory entry");
static_assert(sizeof(struct disk_snapshot) == 88 && 88 + MAX_NAME + 9 <= MAX_VALUE, "snapshot");
static_assert(sizeof(struct disk_dead) == 20, "dead-list entry");
static_assert(sizeof(struct disk_references) == 12, "reference count");
static_assert(sizeof(struct disk_block) == PAGE_BYTES, "block");
static_assert(offsetof(struct disk_super, first_roots) == 176, "superblock");
static_assert(offsetof(struct disk_super, map) == 320, "superblock");
static_assert(sizeof(struct disk_super) == UNIT_BYTES, "one sector, so it is never torn");

static inline bool super_is_format1(const struct disk_super *super)
{
    return get32(super->version) == 1;
}

static inline bool super_is_branch(const struct disk_super *super)
{
    return get32(super->incompatible) & FEATURE_BRANCH;
}

static inline struct disk_roots roots_load(const struct disk_super *super)
{
    struct disk_roots roots = {0};
    memcpy(&roots, super->first_roots, sizeof super->first_roots);
    if (!super_is_format1(super))
        memcpy((uint8_t *)&roots + FIRST_ROOTS_BYTES, super->more_roots, sizeof super->more_roots);
    return roots;
}

static inline void roots_store(struct disk_super *super, const struct disk_roots *roots)
{
    memcpy(super->first_roots, roots, sizeof super->first_roots);
    if (!super_is_format1(super))
        memcpy(super->more_roots, (const uint8_t *)roots + FIRST_ROOTS_BYTES,
               sizeof super->more_roots);
}

static inline bool ptr_is_null(const struct disk_ptr *ptr)
{
    return get64(ptr->addr) == 0;
}

/* The first unit of a block, and how many it takes. */
static inline uint64_t ptr_addr(const struct disk_ptr *ptr)
{
    return get64(ptr->addr) & ((UINT64_C(1) << PACKED_SHIFT) - 1);
}

static inline uint64_t ptr_units(const struct disk_ptr *ptr)
{
    const uint64_t packed = get64(ptr->addr) >> PACKED_SHIFT;
    return packed ? packed : PAGE_UNITS;
}

/* The opposite: what a pointer and a header hold for a block in these units. */
static inline uint64_t block_address(uint64_t addr, uint64_t units)
{
    return units < PAGE_UNITS ? addr | units << PACKED_SHIFT : addr;
}

/* The units of the block that this would be the header of if it lay at `addr`, or 0. */
static inline uint64_t header_units_at(const struct disk_header *header, uint64_t addr)
{
    const uint64_t units = ptr_units(&(struct disk_ptr){.addr = header->addr});
    const bool placed = units < PAGE_UNITS || (units == PAGE_UNITS && addr % PAGE_UNITS == 0);
    return placed && get64(header->addr) == block_address(addr, units) ? units : 0;
}

static inline uint64_t extent_units(const struct disk_extent *extent)
{
    return div_up(get32(extent->stored), UNIT_BYTES);
}

static inline uint64_t extent_pages(const struct disk_extent *extent)
{
    return div_up(get32(extent->length), PAGE_BYTES);
}

static inline bool extent_is_frame(const struct disk_extent *extent)
{
    return extent->codec == CODEC_ZSTD || extent->codec == CODEC_SLICE;
}

/* Where its data starts in what its frame decompresses to. */
static inline uint32_t extent_offset(const struct disk_extent *extent)
{
    return extent->codec == CODEC_SLICE
               ? get16(extent->offset) | (uint32_t)extent->offset_high << 16
               : 0;
}

/* Turns an extent that has a frame into a slice of that frame. */
static inline void extent_slice(struct disk_extent *extent, size_t offset, size_t length,
                                uint32_t hint)
{
    extent->codec = CODEC_SLICE;
    extent->offset = put16((uint16_t)offset);
    extent->offset_high = (uint8_t)(offset >> 16);
    extent->length = put32((uint32_t)length);
    extent->slice.hint = put32(hint);
}

/* The units that count towards its file. A small slice does not answer for its whole frame. */
static inline uint64_t extent_charge(const struct disk_extent *extent)
{
    return extent->codec == CODEC_SLICE
               ? min_u64(extent_units(extent), div_up(get32(extent->length), UNIT_BYTES))
               : extent_units(extent);
}

/* The bytes of `extent` that are stored. */
static inline size_t extent_record_size(const struct disk_extent *extent)
{
    if (extent->codec == CODEC_SLICE)
        return offsetof(struct disk_extent, slice) + sizeof extent->slice;
    size_t sums = extent->codec == CODEC_PAGED ? extent_pages(extent) : 1;
    return offsetof(struct disk_extent, sums) + sums * sizeof(le64);
}

/* Copies out a verified record, which may be shorter than the struct. */
static inline void extent_load(struct disk_extent *extent, const void *record)
{
    memcpy(extent, record, offsetof(struct disk_extent, sums));
    memcpy(extent, record, extent_record_size(extent));
}
