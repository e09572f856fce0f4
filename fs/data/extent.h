/*
 * A file's map of extents, whether it lies in the inode or in a tree, and the counts that follow
 * it. An extent starts at a page of the file and stays within one chunk. Bytes outside every extent
 * are zero, and no extent reaches past the file's size. These functions neither read nor free data.
 */
#pragma once

#include "inode/inode.h"

struct extent {
    uint64_t page;
    struct disk_extent disk;
};

static inline uint64_t extent_start(const struct extent *extent)
{
    return extent->page * PAGE_BYTES;
}
static inline uint64_t extent_end(const struct extent *extent)
{
    return extent_start(extent) + get32(extent->disk.length);
}
static inline uint64_t extent_end_page(const struct extent *extent)
{
    return extent->page + extent_pages(&extent->disk);
}

static inline struct range extent_range(const struct extent *extent)
{
    return (struct range){get64(extent->disk.addr), extent_units(&extent->disk)};
}

/* The part that has pages [first, end) of the file, of which it must have some. Nothing is read:
 * each page has its own checksum, or the frame stays whole. A part of a frame needs format 2. */
struct extent extent_part(const struct extent *extent, uint64_t first, uint64_t end);

/* The extent that covers `page`, or else the first one after it, or -ENOENT. */
int extent_from(struct store *store, struct inode *inode, uint64_t page, struct extent *extent);

/* Not to be copied: a short list lies in the struct. */
struct extent_list {
    struct extent *items;
    size_t count;
    struct extent first;
    ARRAY(struct extent) all;
};

/* The extents that have any of pages [page, end). Free the list also after an error. */
int extent_list(struct store *store, struct inode *inode, uint64_t page, uint64_t end,
                struct extent_list *list);
void extent_list_free(struct extent_list *list);

int extent_insert(struct store *store, struct inode *inode, const struct extent *extent);
int extent_remove(struct store *store, struct inode *inode, const struct extent *extent);

/* Both start at the same page. */
int extent_replace(struct store *store, struct inode *inode, const struct extent *old,
                   const struct extent *extent);
