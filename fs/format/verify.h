/*
 * One verifier for each kind of block. They run after every read and before every write, so the
 * layers above may trust whatever a single block says about itself: sizes, offsets, names, the
 * order of its keys, and that nothing it points to is younger than it is.
 */
#pragma once

#include "format/layout.h"

#define ANY_LEVEL 0xffU

/* What the holder of a pointer knows about its target. */
struct block_id {
    enum block_type type;
    uint32_t owner;
    unsigned level; /* or ANY_LEVEL, for the root of a B-tree */
};

static inline bool block_matches(const struct disk_block *block, struct block_id id)
{
    return block->header.type == id.type && get32(block->header.owner) == id.owner &&
           (id.level == ANY_LEVEL || block->header.level == id.level);
}

/* True for the types that directory trees are made of, which snapshots share. */
static inline bool block_is_of_view(unsigned type)
{
    return type >= BLOCK_TABLE && type <= BLOCK_XATTRS;
}

/* Checks a block's contents, but not its checksum. It lets BASE_BIT pass, since a block does not
 * say whether it is a branch's; see base_rule_out. */
bool verify_block(const struct disk_block *block);

/* Checks a block just read from `addr` by its own header. Returns 0, ERR_CHECKSUM or ERR_STRUCTURE.
 */
int verify_read(const struct disk_block *block, uint64_t image, uint64_t addr);

/* Checks the fields of a superblock whose version is known. */
bool verify_super(const struct disk_super *super);

bool verify_time(const struct disk_time *time);

/* True if the mode has the type of some file. */
bool verify_type(unsigned mode);

/* True for 1 to 255 bytes without '/' or NUL, other than "." and "..". */
bool verify_name(const char *name, size_t length);
