/*
 * Memory for many objects of one size, which a large cache reads at random. They lie side by side
 * in huge pages, where malloc would give each a page-table entry and a page fault of its own.
 * Memory is used again, but goes back to the system only with the slab. Safe in any thread.
 */
#pragma once

#include "base/array.h"

#include <pthread.h>

struct slab {
    pthread_mutex_t lock;
    size_t object_bytes;
    void *unused;     /* a list through their first words */
    char *next, *end; /* what is left of the newest region */
    ARRAY(void *) regions;
};

void slab_init(struct slab *slab, size_t object_bytes);

/* All objects must have been given back. */
void slab_destroy(struct slab *slab);

/* NULL if there is no memory. */
void *slab_take(struct slab *slab);
void slab_give(struct slab *slab, void *object);
