/* Lists what a block refers to. Committing, freeing and copying whole trees all build on this. */
#pragma once

#include "format/verify.h"

struct data_ref {
    le64 *addr;
    uint64_t units, birth;
    uint32_t file_bytes; /* 0 unless it is a file's contents */
};

/* A callback may change the reference in place. A nonzero result ends the visit and is returned. */
struct ref_visitor {
    int (*block)(void *context, struct disk_ptr *ptr, struct block_id id);
    int (*data)(void *context, struct data_ref ref); /* may be NULL */
    void *context;
};

/* Null pointers are skipped. The space named by dead-list entries counts as data. */
int refs_of_block(struct disk_block *block, const struct ref_visitor *visitor);
int refs_of_inode(struct disk_inode *inode, uint32_t number, const struct ref_visitor *visitor);
int refs_of_view(struct disk_view *view, const struct ref_visitor *visitor);

/* Visits the snapshots, then the live tree, then the dead list: older holders come first. */
int refs_of_roots(struct disk_roots *roots, const struct ref_visitor *visitor);
