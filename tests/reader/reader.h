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
    SUPER_COPIES = 4,
    ROOT_INODE = 1,
    TARGET_MAX = 4095
};

/* Prints the message and exits with 1. */
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);
#define REQUIRE(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))

/* Zeroed memory. */
void *allocate(size_t count, size_t size);

/* image.c: fields, superblocks and blocks */

uint16_t u16_at(const uint8_t *bytes);
uint32_t u32_at(const uint8_t *bytes);
uint64_t u64_at(const uint8_t *bytes);
struct timespec time_at(const uint8_t *bytes);
bool all_zero(const uint8_t *bytes, size_t size);

/* Copies a name into `text`, with a terminator. */
void name_at(const uint8_t *bytes, size_t size, char text[static 256]);

/* `limit` is the birth of whatever holds the pointer, which its target's cannot exceed. */
struct pointer {
    uint64_t addr, birth, sum;
};
struct pointer pointer_at(const uint8_t *bytes, uint64_t limit);

struct branch {
    struct pointer ptr;
    uint32_t inodes, orphans;
};
struct branch branch_at(const uint8_t *bytes, uint64_t limit);

struct view {
    struct branch table;
    uint64_t data_bytes, data_units;
    uint32_t directories;
    int height;
};
struct view view_at(const uint8_t *bytes, uint64_t limit);

struct image {
    int fd;
    int copy, usable_copies; /* the superblock that was chosen, and out of how many */
    uint8_t hash_key[16], map[8 * 16];
    uint64_t id, sequence, generation, length, used;
    uint64_t dead_next, sweep_next, sweep_end, shared_generation;
    uint32_t last_snapshot;
    unsigned max_keys, hash_bits;
    struct view live;
    struct pointer snapshots, dead;
};
void image_open(struct image *image, const char *path);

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
    DEAD_LIST
};
enum {
    ANY_LEVEL = -1
};

struct block {
    enum block_type type;
    uint32_t owner;
    int level;
    uint64_t birth;
    uint8_t bytes[PAGE];
};

/* The caller sets the type, owner and level that it expects. A map block's pointer has no birth. */
void block_read(const struct image *image, struct pointer ptr, struct block *block);

/* btree.c */

struct item {
    uint64_t key, birth; /* the birth of its node */
    const uint8_t *value;
    size_t size;
};

struct scan {
    enum block_type type;
    uint32_t owner;
    void (*entry)(void *context, const struct item *entry);
    void (*node)(void *context, uint64_t addr); /* optional */
    void *context;
};

/* Visits the entries with keys from `first` to `last` in order, and only the nodes on their way. */
void btree_range(const struct image *image, struct pointer root, uint64_t first, uint64_t last,
                 const struct scan *scan);
void btree_walk(const struct image *image, struct pointer root, const struct scan *scan);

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
    uint64_t size, units, name_key, birth; /* the birth of its block */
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
    WHOLE
};

struct extent {
    uint64_t addr, units;
    uint32_t length, stored;
    enum codec codec;
    const uint8_t *sums;
};

/* The bytes that an extent takes, going by its first 28. */
uint64_t extent_size(const uint8_t *bytes);

struct data_visitor {
    void (*bytes)(void *context, uint64_t offset, const uint8_t *bytes, size_t size); /* optional */
    void (*extent)(void *context, const struct extent *extent);                       /* optional */
    void (*node)(void *context, uint64_t addr);                                       /* optional */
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
    void (*node)(void *context, uint64_t addr); /* optional */
    void *context;
};
void xattr_walk(const struct image *image, const struct inode *inode,
                const struct xattr_visitor *visitor);

/* names.c: directories and snapshots */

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

struct snapshot {
    uint64_t id, generation, dead_start;
    struct view view;
    struct timespec created;
    bool damaged;
    char name[256];
};
void snapshot_decode(const struct item *entry, struct snapshot *snapshot);
struct view snapshot_view(const struct image *image, const char *name);

/* list.c, extract.c and verify.c: the commands */

void list_inode(const struct image *image, const char *path, const struct inode *inode);
void list_tree(const struct image *image, const struct view *view);
void list_digests(const struct image *image, const struct view *view);
void list_snapshots(const struct image *image);

void extract_tree(const struct image *image, const struct view *view, const char *directory);

/*
 * Reads all that the image uses, and holds it to the section "Consistency". Left unchecked are the
 * form of ACLs, that names are unique, that a dead entry has the birth of what it covers, and the
 * snapshots that are marked as damaged.
 */
void verify_image(const struct image *image);

/* verify_view.c, for verify_image: sets of units, with a bit for each as in the free map */

uint8_t *units_new(const struct image *image);
size_t units_size(const struct image *image);
void units_claim(uint8_t *set, uint64_t addr, uint64_t units);

/* Returns the units that the view reaches, for the caller to free. */
uint8_t *verify_view(const struct image *image, const struct view *view);
