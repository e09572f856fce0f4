/*
 * Follows records in the live tree of a volume, which must be in STORE_BATCH mode and have no other
 * writer. The records are untrusted. After an error the batch must be dropped.
 *
 * Inodes come by rising number, and a file's new data by rising offset. So nothing that a record
 * has stored is freed before the tree is finished, and later records can refer to it.
 */
#pragma once

#include "data/extent.h"
#include "history/parcel.h"
#include "history/relink.h"

/* For a replay, which finds duplicates and compresses. Called for each such record, in order. */
struct apply_hooks {
    /* Stores the data of a RECORD_DATA, in a hole. */
    int (*store_data)(void *context, struct inode *inode, const struct record *record);

    /* For a RECORD_FRAME or RECORD_SLICE. Finds a slice with the same data as the whole of a new
     * frame, or returns -ENOENT. */
    int (*find_twin)(void *context, struct inode *inode, const struct record *record,
                     struct disk_extent *twin);
    void *context;
};

struct applied_frame {
    uint64_t addr;
    le64 sum;
    uint32_t stored, start, size; /* the last two of what it decompresses to */
};

struct apply {
    /* Set these, and zero the rest. */
    struct volume *volume;
    struct error *error;
    const struct apply_hooks *hooks; /* NULL for a stream */
    unsigned zstd_level;             /* for a stream's plain data; 0 to leave it so */
    uint32_t base;                   /* for a stream, the id of the snapshot that it starts from */

    struct inode inode; /* the current one; its mode is 0 if there is none */
    enum record_kind stage;
    bool from_scratch; /* it had no entries */
    uint64_t floor;    /* no hole or data may start before this */
    struct relink relink;
    ARRAY(struct applied_frame) frames;
    struct ZSTD_DCtx_s *zstd;
};

/* Follows the parcel to its end, and returns 0; or up to a RECORD_BEGIN or RECORD_END, which it
 * leaves unread. Returns -EPROTO and the cause for a record that makes no sense. */
int apply_records(struct apply *apply, struct parcel_reader *reader);

/* After the last record of a tree. A replay may go on to the next once it has taken a snapshot. */
int apply_finish(struct apply *apply);

void apply_free(struct apply *apply);

/* Between apply.c and apply_data.c. */

#define APPLY_REFUSE(apply, cause)                                                                 \
    ERROR_SET((apply)->error, -EPROTO, "inode %u %s", (apply)->inode.number, cause)

/* For the kinds from RECORD_HOLE to RECORD_CLONE, and RECORD_SPOILT. */
int apply_data(struct apply *apply, const struct record *record);
