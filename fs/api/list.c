/* Listing a directory. Entries are copied out in batches, so that the callback runs with no lock.
 */
#include "api/place.h"

#define BATCH_ENTRIES 256U
#define BATCH_IS_FULL 1

struct copied {
    size_t name; /* in `names` */
    uint64_t inode;
    mode_t type;
    struct btreefs_stat stat;
};

struct batch {
    uint64_t after;
    ARRAY(struct copied) entries;
    ARRAY(char) names;
};

static int copy_entry(void *context, const struct listed *listed)
{
    struct batch *batch = context;
    const size_t size = strlen(listed->name) + 1;
    TRY(listed->attr_error);
    TRY(ARRAY_RESERVE(&batch->names, size));
    TRY(ARRAY_RESERVE(&batch->entries, 1));
    struct copied *entry = &batch->entries.items[batch->entries.count++];
    entry->name = batch->names.count;
    entry->inode = listed->id;
    entry->type = listed->type;
    if (listed->attr)
        place_describe(listed->attr, &entry->stat);
    memcpy(batch->names.items + batch->names.count, listed->name, size);
    batch->names.count += size;
    batch->after = listed->key;
    return batch->entries.count == BATCH_ENTRIES ? BATCH_IS_FULL : 0;
}

static int hand_over(const struct batch *batch, bool with_stat,
                     int (*each)(void *context, const struct btreefs_entry *entry), void *context)
{
    for (size_t i = 0; i < batch->entries.count; i++) {
        const struct copied *entry = &batch->entries.items[i];
        TRY(each(context, &(struct btreefs_entry){batch->names.items + entry->name, entry->inode,
                                                  entry->type, with_stat ? &entry->stat : NULL}));
    }
    return 0;
}

int btreefs_list(btreefs *image, const char *path, unsigned flags,
                 int (*each)(void *context, const struct btreefs_entry *entry), void *context)
{
    const bool with_stat = flags & BTREEFS_WITH_STAT;
    struct inode dir;
    TRY(handle_begin_read(image, flags, BTREEFS_WITH_STAT));
    TRY(handle_end(image, path, place_pin(image, path, 0, &dir)));
    struct batch batch = {0};
    int listed = BATCH_IS_FULL, stopped = 0;
    while (listed == BATCH_IS_FULL && !stopped) {
        batch.entries.count = batch.names.count = 0;
        listed =
            namespace_list(image->volume, dir.number, batch.after, with_stat, copy_entry, &batch);
        stopped = hand_over(&batch, with_stat, each, context);
    }
    ARRAY_FREE(&batch.entries);
    ARRAY_FREE(&batch.names);
    place_unpin(image, dir.number);
    return stopped ? stopped : handle_end(image, path, listed);
}
