/* Hash tables with linear probing. */
#include "volume/holds.h"

#include <stdlib.h>
#include <string.h>

#define MIN_SLOTS 16U

void holds_init(struct holds *holds)
{
    pthread_mutex_init(&holds->lock, NULL);
}

void holds_clear(struct holds *holds)
{
    for (unsigned i = 0; i < HOLD_SHARDS; i++)
        free(holds->shards[i].slots);
    memset(holds->shards, 0, sizeof holds->shards);
    holds->overflowed = false;
}

static struct hold_table *table_of(struct holds *holds, uint32_t inode)
{
    return &holds->shards[inode % HOLD_SHARDS];
}

static uint32_t home(const struct hold_table *table, uint32_t inode)
{
    return (uint32_t)((uint64_t)(uint32_t)(inode / HOLD_SHARDS * 0x9e3779b9U) * table->size >> 32);
}

/* The inode's slot, or the empty one where it belongs. */
static struct hold *probe(const struct hold_table *table, uint32_t inode)
{
    uint32_t at = home(table, inode);
    while (table->slots[at].inode && table->slots[at].inode != inode)
        at = (at + 1) % table->size;
    return &table->slots[at];
}

static struct hold *find(struct holds *holds, uint32_t inode)
{
    const struct hold_table *table = table_of(holds, inode);
    struct hold *slot = table->size ? probe(table, inode) : NULL;
    return slot && slot->inode ? slot : NULL;
}

static bool resize(struct hold_table *table)
{
    struct hold_table resized = {.size = MIN_SLOTS + table->count * 7 / 4, .count = table->count};
    resized.slots = calloc(resized.size, sizeof *resized.slots);
    if (!resized.slots)
        return false;
    for (uint32_t i = 0; i < table->size; i++)
        if (table->slots[i].inode)
            *probe(&resized, table->slots[i].inode) = table->slots[i];
    free(table->slots);
    *table = resized;
    return true;
}

void holds_add(struct holds *holds, uint32_t inode)
{
    pthread_mutex_lock(&holds->lock);
    struct hold_table *table = table_of(holds, inode);
    if (table->count * 5 >= table->size * 4 && !resize(table)) {
        holds->overflowed = true;
    } else {
        struct hold *slot = probe(table, inode);
        table->count += slot->inode == 0;
        slot->inode = inode;
        slot->count += slot->count < UINT32_MAX; /* a count that reaches the top stays there */
    }
    pthread_mutex_unlock(&holds->lock);
}

/* Empties a slot, and moves back the entries that a search would no longer reach. */
static void erase(struct hold_table *table, struct hold *slot)
{
    uint32_t at = (uint32_t)(slot - table->slots);
    *slot = (struct hold){0};
    for (at = (at + 1) % table->size; table->slots[at].inode; at = (at + 1) % table->size) {
        struct hold moved = table->slots[at];
        table->slots[at] = (struct hold){0};
        *probe(table, moved.inode) = moved;
    }
    if (--table->count * 5 / 2 + 4 * MIN_SLOTS < table->size)
        resize(table);
}

bool holds_remove(struct holds *holds, uint32_t inode, uint64_t count)
{
    pthread_mutex_lock(&holds->lock);
    struct hold *slot = find(holds, inode);
    if (slot && slot->count < UINT32_MAX)
        slot->count -= (uint32_t)min_u64(count, slot->count);
    bool gone = !slot || slot->count == 0;
    if (slot && gone)
        erase(table_of(holds, inode), slot);
    pthread_mutex_unlock(&holds->lock);
    return gone;
}

bool holds_any(struct holds *holds, uint32_t inode)
{
    pthread_mutex_lock(&holds->lock);
    bool held = holds->overflowed || find(holds, inode);
    pthread_mutex_unlock(&holds->lock);
    return held;
}

void holds_set_stamp(struct holds *holds, uint32_t inode, uint32_t stamp)
{
    pthread_mutex_lock(&holds->lock);
    struct hold *slot = find(holds, inode);
    if (slot)
        slot->stamp = stamp;
    pthread_mutex_unlock(&holds->lock);
}

uint32_t holds_stamp(struct holds *holds, uint32_t inode)
{
    pthread_mutex_lock(&holds->lock);
    const struct hold *slot = find(holds, inode);
    uint32_t stamp = slot ? slot->stamp : 0;
    pthread_mutex_unlock(&holds->lock);
    return stamp;
}
