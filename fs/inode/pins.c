/* Hash tables with linear probing. */
#include "inode/pins.h"

#include "base/clock.h"

#include <stdlib.h>
#include <string.h>

#define MIN_SLOTS 16U

/* The kernel writes a dirty page back after about 35 seconds. */
#define KEEP_MTIME_SECONDS 60U

void pins_init(struct pins *pins)
{
    pthread_mutex_init(&pins->lock, NULL);
}

void pins_clear(struct pins *pins)
{
    for (unsigned i = 0; i < PIN_SHARDS; i++)
        free(pins->shards[i].slots);
    memset(pins->shards, 0, sizeof pins->shards);
    pins->overflowed = false;
}

static struct pin_table *table_of(struct pins *pins, uint32_t inode)
{
    return &pins->shards[inode % PIN_SHARDS];
}

static uint32_t home(const struct pin_table *table, uint32_t inode)
{
    return (uint32_t)((uint64_t)(uint32_t)(inode / PIN_SHARDS * 0x9e3779b9U) * table->size >> 32);
}

/* The inode's slot, or the empty one where it belongs. */
static struct pin *probe(const struct pin_table *table, uint32_t inode)
{
    uint32_t at = home(table, inode);
    while (table->slots[at].inode && table->slots[at].inode != inode)
        at = (at + 1) % table->size;
    return &table->slots[at];
}

static struct pin *find(struct pins *pins, uint32_t inode)
{
    const struct pin_table *table = table_of(pins, inode);
    struct pin *slot = table->size ? probe(table, inode) : NULL;
    return slot && slot->inode ? slot : NULL;
}

static bool resize(struct pin_table *table)
{
    struct pin_table resized = {.size = MIN_SLOTS + table->count * 7 / 4, .count = table->count};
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

void pins_add(struct pins *pins, uint32_t inode)
{
    pthread_mutex_lock(&pins->lock);
    struct pin_table *table = table_of(pins, inode);
    if (table->count * 5 >= table->size * 4 && !resize(table)) {
        pins->overflowed = true;
    } else {
        struct pin *slot = probe(table, inode);
        table->count += slot->inode == 0;
        slot->inode = inode;
        slot->count += slot->count < UINT32_MAX; /* a count that reaches the top stays there */
    }
    pthread_mutex_unlock(&pins->lock);
}

/* Empties a slot, and moves back the entries that a search would no longer reach. */
static void erase(struct pin_table *table, struct pin *slot)
{
    uint32_t at = (uint32_t)(slot - table->slots);
    *slot = (struct pin){0};
    for (at = (at + 1) % table->size; table->slots[at].inode; at = (at + 1) % table->size) {
        struct pin moved = table->slots[at];
        table->slots[at] = (struct pin){0};
        *probe(table, moved.inode) = moved;
    }
    if (--table->count * 5 / 2 + 4 * MIN_SLOTS < table->size)
        resize(table);
}

bool pins_remove(struct pins *pins, uint32_t inode, uint64_t count)
{
    pthread_mutex_lock(&pins->lock);
    struct pin *slot = find(pins, inode);
    if (slot && slot->count < UINT32_MAX)
        slot->count -= (uint32_t)min_u64(count, slot->count);
    bool gone = !slot || slot->count == 0;
    if (slot && gone)
        erase(table_of(pins, inode), slot);
    pthread_mutex_unlock(&pins->lock);
    return gone;
}

bool pins_any(struct pins *pins, uint32_t inode)
{
    pthread_mutex_lock(&pins->lock);
    bool pinned = pins->overflowed || find(pins, inode);
    pthread_mutex_unlock(&pins->lock);
    return pinned;
}

static uint32_t clock_seconds(void)
{
    return (uint32_t)(clock_ns() / NS_PER_SECOND);
}

void pins_keep_mtime(struct pins *pins, uint32_t inode, bool keep)
{
    pthread_mutex_lock(&pins->lock);
    struct pin *slot = find(pins, inode);
    if (slot)
        slot->keep_mtime_until = keep ? clock_seconds() + KEEP_MTIME_SECONDS : 0;
    pthread_mutex_unlock(&pins->lock);
}

bool pins_mtime_is_kept(struct pins *pins, uint32_t inode)
{
    pthread_mutex_lock(&pins->lock);
    const struct pin *slot = find(pins, inode);
    const bool kept = slot && slot->keep_mtime_until > clock_seconds();
    pthread_mutex_unlock(&pins->lock);
    return kept;
}
