/*
 * The contents of files and symlinks, within an operation. The functions change the inode they are
 * given, size included but not times; the caller writes it.
 */
#pragma once

#include "data/decoder.h"
#include "data/encoder.h"
#include "data/extent.h"

static inline int data_check_regular(const struct inode *inode)
{
    if (S_ISREG(inode_mode(inode)))
        return 0;
    return S_ISDIR(inode_mode(inode)) ? -EISDIR : -EINVAL;
}

/* Fills the whole buffer; holes and whatever lies past the end read as zeros. In a query, it must
 * come last. */
int data_read_range(struct volume *volume, struct inode *inode, uint64_t offset, void *buffer,
                    size_t size);

/* The same for the part of a regular file that exists, and for a symlink's target. */
int data_read_file(struct volume *volume, struct inode *inode, uint64_t offset, void *buffer,
                   size_t size, size_t *done);
int data_read_link(struct volume *volume, struct inode *inode, char target[MAX_SYMLINK + 1]);

/* `chunks`, unless NULL, has the encoded form of each whole chunk in the range. All else is stored
 * as it is, and noted in the backlog. */
int data_write_range(struct volume *volume, struct inode *inode, uint64_t offset, const void *data,
                     size_t size, const struct encoded *chunks);

int data_resize(struct volume *volume, struct inode *inode, uint64_t size);

/* Zeroes [start, end), and frees the whole pages in it. Keeps the size. */
int data_punch(struct volume *volume, struct inode *inode, uint64_t start, uint64_t end);

/* The steps beneath those, for a file that is not inline. They leave the size alone. */

/* Makes a hole of pages [first, end). */
int data_drop_pages(struct volume *volume, struct inode *inode, uint64_t first, uint64_t end);

/* Stores encoded data in a hole that starts at `page`. */
int data_store(struct volume *volume, struct inode *inode, uint64_t page,
               const struct encoded *encoded);

/* Both: stores it in place of the pages that it covers. */
int data_replace(struct volume *volume, struct inode *inode, uint64_t page,
                 const struct encoded *encoded);
