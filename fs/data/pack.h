#pragma once

#include "core/state.h"

#define LOOSE_CHUNKS 256U

struct pack {
    struct loose_chunk {
        uint32_t inode;
        bool complete; /* a write has reached its end, so no more are expected */
        uint64_t chunk;
    } loose[LOOSE_CHUNKS]; /* oldest first */
    unsigned loose_count;
};

/* Notes, within an operation, that the chunk at `offset` would be smaller compressed again. */
void pack_note(struct volume *volume, uint32_t inode, uint64_t offset, bool complete);

/* Compresses the noted chunks that are due, or all. Called without the lock. */
void pack_loose(struct volume *volume, bool all);
