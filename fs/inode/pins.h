/*
 * A pin keeps an inode alive after it has lost its last name. A mount pins each inode that the
 * kernel knows. This counts them, in about 20 bytes for each inode. Safe in any thread.
 */
#pragma once

#include "base/util.h"

#include <pthread.h>

#define PIN_SHARDS 256U

struct pin {
    uint32_t inode; /* 0 for an empty slot */
    uint32_t count;
    uint32_t keep_mtime_until; /* in seconds of the monotonic clock */
};

/* Many small tables, so that growing one never takes long or doubles the memory. */
struct pins {
    pthread_mutex_t lock;
    bool overflowed; /* a pin could not be recorded, so every inode counts as pinned */
    struct pin_table {
        struct pin *slots;
        uint32_t size, count;
    } shards[PIN_SHARDS];
};

void pins_init(struct pins *pins);
void pins_clear(struct pins *pins);

void pins_add(struct pins *pins, uint32_t inode);

/* Returns true if none is left. */
bool pins_remove(struct pins *pins, uint32_t inode, uint64_t count);

bool pins_any(struct pins *pins, uint32_t inode);

/* A modification time that a program chose must outlast the write-back of pages that were dirtied
 * before. So it is kept for a minute, or until the inode loses its last pin. */
void pins_keep_mtime(struct pins *pins, uint32_t inode, bool keep);
bool pins_mtime_is_kept(struct pins *pins, uint32_t inode);
