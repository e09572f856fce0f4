/*
 * An index from hints of data to a place that has such data. It lives in memory, has a fixed size,
 * and forgets once it is full. It only suggests: whoever shares must compare the bytes.
 */
#pragma once

#include "core/state.h"
#include "inode/id.h"

/* A page of a file, where an extent starts. */
struct duplicate_place {
    uint32_t snapshot, inode, page; /* inode 0 for none */
};

/* One thread may look slots up while another uses their places. */
struct duplicate {
    uint32_t key;
    struct duplicate_place place;
};

struct duplicates {
    struct duplicate *slots;
    uint32_t turn;
};

/* Indexes what the volume and its snapshots hold. Free it also after an error. */
int duplicates_load(struct duplicates *duplicates, struct volume *volume);
void duplicates_free(struct duplicates *duplicates);

/* Finds the slot for such data and returns true, or takes one for it. Leaves the place alone. */
bool duplicates_look_up(struct duplicates *duplicates, uint32_t hint, size_t size,
                        struct duplicate **slot);

static inline struct duplicate_place duplicates_place(inode_id id, uint64_t page)
{
    return (struct duplicate_place){inode_id_snapshot(id), page <= UINT32_MAX ? (uint32_t)id : 0,
                                    (uint32_t)page};
}
