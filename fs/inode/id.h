/* Names one inode of the live tree or of a snapshot. */
#pragma once

#include "format/layout.h"

/* An inode number in the low half, and in the high half a snapshot's id or 0 for the live tree. */
typedef uint64_t inode_id;

#define ROOT_ID ((inode_id)ROOT_INODE)

static inline inode_id inode_id_in(uint32_t snapshot, uint32_t inode)
{
    return (inode_id)snapshot << 32 | inode;
}
static inline uint32_t inode_id_snapshot(inode_id id)
{
    return (uint32_t)(id >> 32);
}
