/* Counts the holds on inodes, in about 20 bytes for each held one. Safe in any thread. */
#pragma once

#include "base/util.h"

#include <pthread.h>

#define HOLD_SHARDS 256U

struct hold {
    uint32_t inode; /* 0 for an empty slot */
    uint32_t count;
    uint32_t stamp; /* for the owner's use */
};

/* Many small tables, so that growing one never takes long or doubles the memory. */
struct holds {
    pthread_mutex_t lock;
    bool overflowed; /* a hold could not be recorded, so every inode counts as held */
    struct hold_table {
        struct hold *slots;
        uint32_t size, count;
    } shards[HOLD_SHARDS];
};

void holds_init(struct holds *holds);
void holds_clear(struct holds *holds);

void holds_add(struct holds *holds, uint32_t inode);

/* Returns true if none is left. */
bool holds_remove(struct holds *holds, uint32_t inode, uint64_t count);

bool holds_any(struct holds *holds, uint32_t inode);

/* A stamp lasts while the inode is held, and reads as 0 otherwise. */
void holds_set_stamp(struct holds *holds, uint32_t inode, uint32_t stamp);
uint32_t holds_stamp(struct holds *holds, uint32_t inode);
