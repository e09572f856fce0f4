/*
 * A read-only reader of btreefs images that follows docs/format.md and shares no code with fs/.
 * Where the two disagree about an image, either the page or the product is wrong.
 *
 * Nothing here returns an error: whatever breaks a rule of the page ends the program, in fail().
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

enum {
    UNIT = 512,
    PAGE = 4096,
    PAGE_UNITS = 8,
    CHUNK = 131072,
    GROUP_UNITS = 32256
};
enum {
    BODY = 64,
    BODY_SIZE = 4032,
    MAP_FANOUT = 252,
    SUPER_SIZE = 512,
    SUPER_COPIES = 4,
    SPARE = SUPER_COPIES,
    ROOT_INODE = 1,
    TARGET_MAX = 4095
};

/* Prints the message and exits with 1. */
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);
#define REQUIRE(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))

/* Zeroed memory. */
void *allocate(size_t count, size_t size);

/* Makes room for one more in an array that has only ever grown this way. */
void *grow(void *array, size_t count, size_t size);

/* fields.c */

uint16_t u16_at(const uint8_t *bytes);
uint32_t u32_at(const uint8_t *bytes);
uint64_t u64_at(const uint8_t *bytes);
struct timespec time_at(const uint8_t *bytes);
bool all_zero(const uint8_t *bytes, size_t size);

/* Copies a name into `text`, with a terminator. */
void name_at(const uint8_t *bytes, size_t size, char text[static 256]);

#define MAX_UNITS (UINT64_C(1) << 37)
#define MAX_COUNTER (UINT64_C(1) << 62)
#define IN_BASE (UINT64_C(1) << 40)

/* What a pointer or an extent takes from the block that holds it. */
struct holder {
    uint64_t birth;   /* which its own cannot exceed */
    uint64_t in_base; /* IN_BASE or 0 */
};

/* An address as the image that was opened sees it. */
uint64_t addr_at(const uint8_t *bytes, struct holder holder);

/* Whether the range is valid in an image that is long enough. It may have IN_BASE. */
bool range_possible(uint64_t addr, uint64_t units);

struct pointer {
    uint64_t addr, units; /* fewer than a page's if the block is packed */
    uint64_t birth, sum;
};
bool pointer_sound(const uint8_t *bytes, struct holder holder);
struct pointer pointer_at(const uint8_t *bytes, struct holder holder);

struct branch {
    struct pointer ptr;
    uint32_t inodes, orphans;
};
bool branch_sound(const uint8_t *bytes, struct holder holder);
struct branch branch_at(const uint8_t *bytes, struct holder holder);

struct view {
    struct branch table;
    uint64_t data_bytes, data_units;
    uint32_t directories;
    int height;
};
struct view view_at(const uint8_t *bytes, struct holder holder);

/* super.c */

struct image {
    int fd;
    int copy, usable_copies; /* the superblock that was chosen, and out of how many */
    uint32_t version;
    uint8_t uuid[16], hash_key[16], map[8 * 16];
    uint64_t id, sequence, generation, length, used;
    uint64_t dead_next, sweep_next, sweep_end, shared_generation;
    uint32_t last_snapshot;
    unsigned max_keys, hash_bits;
    struct view live;
    struct pointer snapshots[2], dead, references;

    bool is_branch;
    const struct image *base;
    uint32_t origin;
};

/* Chooses a superblock of the file `image->fd`. Returns false if there is none. */
bool super_choose(struct image *image);
bool spare_find(const struct image *image, uint8_t super[static SUPER_SIZE]);

/* open.c: locks, loose pages and the base of a branch */

const struct image *image_open(const char *path);

enum loose_page {
    BASE_RECORD = 10,
    MARKS = 11
};

/* Reads the first copy that is whole. Returns how many are. */
int loose_read(const struct image *image, enum loose_page which, uint8_t page[static PAGE]);

/* block.c */

/* Whether the range is valid, and lies below the image's length. */
bool range_valid(const struct image *image, uint64_t addr, uint64_t units);
void image_read(const struct image *image, uint64_t addr, void *buffer, size_t size);

enum block_type {
    FREE_MAP = 1,
    INODE_TABLE,
    DIRECTORY,
    EXTENTS,
    XATTRS,
    SNAPSHOTS,
    DEAD_LIST,
    REFERENCES
};
enum {
    ANY_LEVEL = -1
};

struct block {
    enum block_type type;
    uint32_t owner;
    int level;
    struct holder holder;
    uint8_t bytes[PAGE];
};

/* The caller sets the type, owner and level that it expects. A map block's pointer has no birth. */
bool block_intact(const struct image *image, struct pointer ptr, struct block *block);
void block_read(const struct image *image, struct pointer ptr, struct block *block);

/* btree.c */

struct item {
    uint64_t key;
    struct holder holder;
    const uint8_t *value;
    size_t size;
};

struct scan {
    enum block_type type;
    uint32_t owner;
    void (*entry)(void *context, const struct item *entry);
    void (*node)(void *context, struct pointer ptr); /* optional */
    void *context;
};

/* Visits the entries with keys from `first` to `last` in order, and only the nodes on their way. */
void btree_range(const struct image *image, struct pointer root, uint64_t first, uint64_t last,
                 const struct scan *scan);
void btree_walk(const struct image *image, struct pointer root, const struct scan *scan);

/* Whether a walk would meet no damaged block. */
bool btree_intact(const struct image *image, struct pointer root, struct block expected);

/* The key of a name with ordinal 0. */
uint64_t name_key(const struct image *image, const char *name);

/* inode.c */

enum {
    INODE_SIZE = 224,
    LEAF_INODES = 18,
    BRANCH_SIZE = 32,
    TABLE_FANOUT = 126
};
enum layout {
    INLINE,
    ONE_EXTENT,
    TREE
};

struct inode {
    uint32_t number, links, uid, gid, parent;
    uint16_t mode; /* the types have the values of S_IFMT */
    enum layout layout;
    uint64_t size, units, name_key;
    struct holder holder;
    struct timespec atime, mtime, ctime;
    struct pointer xattrs, tree;
    uint8_t body[116];
};

uint64_t table_span(int level);

/* Decodes an inode from its leaf of the table. Returns false if its slot is free. */
bool inode_in(const struct block *leaf, uint32_t number, struct inode *inode);
void inode_get(const struct image *image, const struct view *view, uint32_t number,
               struct inode *inode);

/* data.c */

enum codec {
    PAGED,
    ZSTD,
    WHOLE,
    SLICE
};

struct extent {
    uint64_t addr, units, charge, birth;
    uint64_t page; /* of the file */
    uint32_t length, stored, offset;
    bool hinted; /* it has a hint, and that is right */
    enum codec codec;
    const uint8_t *sums;
};

/* The bytes that an extent takes, going by its first 28. */
uint64_t extent_size(const uint8_t *bytes);

struct data_visitor {
    void (*bytes)(void *context, uint64_t offset, const uint8_t *bytes, size_t size); /* optional */
    void (*extent)(void *context, const struct extent *extent);                       /* optional */
    void (*node)(void *context, struct pointer ptr);                                  /* optional */
    void *context;
};

/* Visits the verified data of a file or symbolic link in order, leaving out its holes. */
void data_walk(const struct image *image, const struct inode *inode,
               const struct data_visitor *visitor);
void link_target(const struct image *image, const struct inode *inode,
                 char target[static TARGET_MAX + 1]);

struct xattr {
    char name[256];
    const uint8_t *value;
    size_t size;
    struct extent extent; /* of 0 units unless the value is external */
};

struct xattr_visitor {
    void (*xattr)(void *context, const struct xattr *xattr);
    void (*node)(void *context, struct pointer ptr); /* optional */
    void *context;
};
void xattr_walk(const struct image *image, const struct inode *inode,
                const struct xattr_visitor *visitor);

/* names.c */

struct child {
    char name[256];
    struct inode inode;
};
void child_get(const struct image *image, const struct view *view, uint32_t directory,
               const struct item *entry, struct child *child);

/* Follows a path from the root by name keys. Symbolic links are not followed. */
void path_lookup(const struct image *image, const struct view *view, const char *path,
                 struct inode *inode);

struct tree_visitor {
    void (*before)(void *context, const char *path, const struct inode *inode);
    void (*after)(void *context, const char *path, const struct inode *inode); /* optional */
    void *context;
};

/* Visits each name before and after what lies below it. The root's path is ".". */
void tree_walk(const struct image *image, const struct view *view,
               const struct tree_visitor *visitor);

/* snapshots.c */

struct snapshot {
    uint64_t id, generation, dead_start, identity;
    struct view view;
    struct timespec created;
    bool damaged, stores_identity;
    char name[256];
};

struct snapshots {
    struct snapshot *at; /* by id, for the caller to free */
    size_t count;
};

/* From the first copy of the tree, or from the second if the first has a damaged block. */
struct snapshots snapshots_read(const struct image *image);
struct view snapshot_view(const struct image *image, const char *name);

/* list.c, extract.c and verify.c: the commands */

void list_inode(const struct image *image, const char *path, const struct inode *inode);
void list_tree(const struct image *image, const struct view *view);
void list_digests(const struct image *image, const struct view *view);
void list_snapshots(const struct image *image);
void list_marks(const struct image *image);

void extract_tree(const struct image *image, const struct view *view, const char *directory);

/* How often the image uses each mechanism, in all its views. It shows what a test has covered. */
struct census {
    uint64_t packed_blocks, slices, hints, base_blocks, base_extents;
    uint64_t shared_ranges, dead_entries, identities, spare;
};
void list_census(const struct census *census);

/*
 * Reads all that the image uses, and holds it to the section "Consistency". Left unchecked are the
 * form of ACLs, that names are unique, and the snapshots that are marked as damaged.
 */
struct census verify_image(const struct image *image);

/* verify_view.c, for verify_image */

/* A block or an extent that a view reaches. */
struct use {
    uint64_t addr, units, birth;
    uint32_t inode;      /* 0 for a block of the inode table */
    uint32_t offset;     /* of its bytes in their frame */
    uint64_t start, end; /* its bytes in the file; both 0 if it is no file data */
};

struct uses {
    struct use *at; /* for the caller to free */
    size_t count;
};
struct uses verify_view(const struct image *image, const struct view *view, struct census *census);

/* verify_history.c: each snapshot against the next view and the dead list. Frees `live`. */

void verify_history(const struct image *image, struct snapshots snapshots, struct uses live,
                    struct census *census);

/* verify_map.c. `used` has map_bytes(), with a bit for each unit as in the free map. */

size_t map_bytes(const struct image *image);
void verify_map(const struct image *image, const uint8_t *used);
