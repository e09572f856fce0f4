#include "history/snapshot.h"

#include "base/quote.h"
#include "format/checksum.h"
#include "history/branch.h"
#include "inode/inode.h"
#include "space/release.h"
#include "space/snaplist.h"
#include "space/unique.h"
#include "store/base.h"
#include "store/marks.h"
#include "upkeep/compress.h"
#include "upkeep/reclaim.h"

#include <sodium.h>

bool snapshot_name_is_valid(const char *name)
{
    return verify_name(name, strlen(name)) && name[0] != '-' &&
           quote_is_printable(name, strlen(name));
}

int snapshot_explain(int err, const char *name, struct error *error)
{
    if (err == -ENOENT)
        return ERROR_SET(error, err, "has no snapshot named '%s'; see 'btreefsctl snapshot list'",
                         name);
    if (err == ERR_BRANCHED)
        return ERROR_SET(error, err,
                         "that would delete a snapshot from which branches were made, and break "
                         "them; once they are flattened or not needed, use 'btreefsctl snapshot' "
                         "with --force");
    if (err == ERR_ORIGIN)
        return ERROR_SET(error, err,
                         "is a branch that starts as '%s', so that snapshot stays until "
                         "'btreefsctl flatten'",
                         name);
    if (err == -EEXIST)
        return ERROR_SET(error, err, "already has a snapshot named '%s'", name);
    if (err == -EINVAL)
        return ERROR_SET(error, err, "cannot use the name '%s': %s", name, SNAPSHOT_NAME_RULE);
    return error_from(error, err);
}

static void describe(struct node_entry entry, struct snapshot_info *info)
{
    const struct disk_snapshot *snapshot = entry.value;
    *info = (struct snapshot_info){.id = (uint32_t)entry.key,
                                   .damaged = get32(snapshot->flags) & SNAPSHOT_DAMAGED,
                                   .seconds = (int64_t)get64(snapshot->created.seconds),
                                   .generation = get64(snapshot->generation),
                                   .dead_start = get64(snapshot->dead_start)};
    memcpy(info->name, snapshot->name, entry.size - snapshot_overhead(snapshot));
}

struct scan {
    const char *name; /* NULL to just count */
    uint64_t next, passed;
    struct snapshot_info *found;
};

static bool is_sought(void *context, struct node_entry entry)
{
    struct scan *scan = context;
    const struct disk_snapshot *snapshot = entry.value;
    const size_t length = scan->name ? strlen(scan->name) : 0;
    if (scan->name && entry.size - snapshot_overhead(snapshot) == length &&
        memcmp(snapshot->name, scan->name, length) == 0) {
        describe(entry, scan->found);
        return true;
    }
    scan->passed++;
    return false;
}

static int run_scan(struct volume *volume, struct scan *scan)
{
    struct query query = {.store = &volume->store};
    while (query_attempt(&query)) {
        query.result = snaplist_search(&volume->store, &scan->next, is_sought, scan);
        query_note_progress(&query, scan->next);
    }
    return query.result;
}

int snapshot_find(struct volume *volume, const char *name, struct snapshot_info *info)
{
    return run_scan(volume, &(struct scan){.name = name, .found = info});
}

int snapshot_count(struct volume *volume, uint64_t *count)
{
    struct scan scan = {0};
    int err = run_scan(volume, &scan);
    *count = scan.passed;
    return err == -ENOENT ? 0 : err;
}

int snapshot_next(struct volume *volume, uint32_t after, struct snapshot_info *info)
{
    struct query query = {.store = &volume->store};
    while (query_attempt(&query)) {
        struct node_entry entry;
        query.result = snaplist_at_or_after(&volume->store, after + UINT64_C(1), &entry);
        if (!query.result)
            describe(entry, info);
    }
    return query.result;
}

/* What lies on either side of a snapshot; see deadlist.h. */
struct neighbours {
    uint64_t older_generation; /* 0 if it is the oldest */
    uint64_t dead_end;
    bool is_newest;
};

static int find_neighbours(struct store *store, uint32_t id, struct neighbours *around)
{
    struct node_entry entry;
    int err = snaplist_at_or_before(store, id - 1, &entry);
    TRY(err == -ENOENT ? 0 : err);
    around->older_generation =
        err ? 0 : get64(((const struct disk_snapshot *)entry.value)->generation);
    err = snaplist_at_or_after(store, id + UINT64_C(1), &entry);
    TRY(err == -ENOENT ? 0 : err);
    around->is_newest = err != 0;
    around->dead_end = get64(err ? store_roots(store)->dead_next
                                 : ((const struct disk_snapshot *)entry.value)->dead_start);
    return 0;
}

int snapshot_measure(struct volume *volume, struct snapshot_info *info)
{
    struct neighbours around = {0};
    struct disk_marks marks;
    info->branched = marks_read(&volume->store, &marks) == 0 && marks_have(&marks, info->id);
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = find_neighbours(&volume->store, info->id, &around);
    int err = query.result;
    return err ? err
               : unique_measure(&volume->store, info->dead_start, around.dead_end,
                                around.older_generation, &info->unique_bytes);
}

int snapshot_select(struct volume *volume, const char *name, struct error *error)
{
    assert(volume->store.mode == STORE_READ);
    struct snapshot_info info = {0};
    TRY(snapshot_explain(snapshot_find(volume, name, &info), name, error));
    store_lock(&volume->store);
    int err = inode_find_view(volume, info.id, &volume->store.roots.live);
    store_unlock(&volume->store);
    return error_from(error, err);
}

/* For a snapshot from before an upgrade. Compacting changes none of this. */
static uint64_t derive_identity(const struct disk_super *super,
                                const struct snapshot_record *record)
{
    struct {
        uint8_t uuid[sizeof super->uuid];
        le32 id;
        struct disk_time created;
    } source = {.id = put32(record->id), .created = record->created};
    memcpy(source.uuid, super->uuid, sizeof source.uuid);
    return max_u64(checksum_bytes(&source, sizeof source), 1);
}

static void unpack_record(const struct store *store, struct node_entry entry,
                          struct snapshot_record *record)
{
    const struct disk_snapshot *snapshot = entry.value;
    const size_t length = entry.size - snapshot_overhead(snapshot);
    *record = (struct snapshot_record){.id = (uint32_t)entry.key,
                                       .flags = get32(snapshot->flags),
                                       .created = snapshot->created,
                                       .view = snapshot->view};
    memcpy(record->name, snapshot->name, length);
    if (record->flags & SNAPSHOT_IDENTIFIED)
        record->identity = get64(*(const le64 *)(snapshot->name + length + 1));
    if (record->identity == 0)
        record->identity = derive_identity(&store->super, record);
}

int snapshot_next_record(struct volume *volume, uint32_t after, struct snapshot_record *record)
{
    struct query query = {.store = &volume->store};
    while (query_attempt(&query)) {
        struct node_entry entry;
        query.result = snaplist_at_or_after(&volume->store, after + UINT64_C(1), &entry);
        if (!query.result)
            unpack_record(&volume->store, entry, record);
    }
    return query.result;
}

int snapshot_find_record(struct volume *volume, const char *name, struct snapshot_record *record)
{
    struct snapshot_info info = {0};
    TRY(snapshot_find(volume, name, &info));
    TRY(snapshot_next_record(volume, info.id - 1, record));
    return record->id == info.id ? 0 : -ENOENT;
}

struct creation {
    struct store *store;
    const struct snapshot_record *record;
};

/* Runs right after a spill, when the live tree is all sealed and so can be shared as it is. */
static int add_record(void *context)
{
    const struct creation *creation = context;
    const struct snapshot_record *record = creation->record;
    struct store *store = creation->store;
    struct disk_roots *roots = &store->roots;
    if (get32(roots->last_snapshot) >= MAX_SNAPSHOT_ID)
        return -EOVERFLOW;
    const uint32_t id = record->id ? record->id : get32(roots->last_snapshot) + 1;
    const uint32_t flags = (record->flags & ~SNAPSHOT_IDENTIFIED) |
                           (store_is_format1(store) ? 0 : SNAPSHOT_IDENTIFIED);
    uint8_t value[MAX_VALUE];
    struct disk_snapshot *snapshot = (struct disk_snapshot *)value;
    *snapshot = (struct disk_snapshot){.view = roots->live,
                                       .generation = put64(store->generation - 1),
                                       .dead_start = roots->dead_next,
                                       .created = record->created,
                                       .flags = put32(flags)};
    const size_t length = strlen(record->name);
    memcpy(snapshot->name, record->name, length + 1);
    *(le64 *)(snapshot->name + length + 1) = put64(record->identity);

    TRY(txn_begin(store, RESERVE_ALL));
    roots->last_snapshot = put32(id);
    roots->shared_generation = snapshot->generation;
    return txn_end(
        store, snaplist_insert(
                   store, (struct node_entry){id, value, snapshot_overhead(snapshot) + length}));
}

int snapshot_adopt(struct volume *volume, const struct snapshot_record *record)
{
    return store_spill_then(&volume->store, add_record, &(struct creation){&volume->store, record});
}

static int create(struct volume *volume, const char *name)
{
    struct snapshot_info info = {0};
    if (!snapshot_name_is_valid(name))
        return -EINVAL;
    int err = snapshot_find(volume, name, &info);
    if (err != -ENOENT)
        return err ? err : -EEXIST;
    /* What a snapshot holds stays as it is, also a file that was about to be freed. */
    reclaim_resume(volume);
    compress_all(volume);
    /* Committing first leaves little for the spill, whose writes everyone else waits for. */
    TRY(store_commit(&volume->store));
    struct snapshot_record record = {.created = op_time(volume)};
    memcpy(record.name, name, strlen(name));
    if (sodium_init() < 0)
        return -EIO;
    while (record.identity == 0)
        randombytes_buf(&record.identity, sizeof record.identity);
    TRY(snapshot_adopt(volume, &record));
    return store_commit(&volume->store);
}

static int remove_record(struct store *store, const struct snapshot_info *info)
{
    struct neighbours around;
    TRY(find_neighbours(store, info->id, &around));
    if (around.is_newest)
        store->roots.shared_generation = put64(around.older_generation);
    store->roots.sweep_next = put64(info->dead_start);
    store->roots.sweep_end = put64(around.dead_end);
    return snaplist_remove(store, info->id);
}

static int run_remove_record(struct volume *volume, const struct snapshot_info *info)
{
    struct op op = {.volume = volume, .reserve = RESERVE_NONE};
    while (op_attempt(&op))
        op.result = remove_record(&volume->store, info);
    return op.result;
}

static int destroy(struct volume *volume, const char *name)
{
    struct snapshot_info info = {0};
    TRY(snapshot_find(volume, name, &info));
    if (volume->store.base && info.id == get32(volume->store.base->record.origin.id))
        return ERR_ORIGIN;
    TRY(reclaim_sweep(volume)); /* the roots have room for one unfinished deletion */
    TRY(run_remove_record(volume, &info));
    TRY(reclaim_sweep(volume));
    reclaim_orphans(volume); /* some may have lacked the space to join the dead list */
    return store_commit(&volume->store);
}

static int one_at_a_time(struct volume *volume, const char *name,
                         int (*change)(struct volume *, const char *))
{
    if (volume->store.mode == STORE_READ)
        return -EROFS;
    pthread_mutex_lock(&volume->snapshotting);
    int err = change(volume, name);
    pthread_mutex_unlock(&volume->snapshotting);
    return err;
}

int snapshot_create(struct volume *volume, const char *name)
{
    return one_at_a_time(volume, name, create);
}

int snapshot_may_delete(struct volume *volume, const char *name)
{
    struct snapshot_info info = {0}, marked = {0};
    TRY(snapshot_find(volume, name, &info));
    const int err = branch_find_marked(volume, info.id - 1, &marked);
    TRY(err == -ENOENT ? 0 : err);
    return !err && marked.id == info.id ? ERR_BRANCHED : 0;
}

static int destroy_unmarked(struct volume *volume, const char *name)
{
    struct store *store = &volume->store;
    TRY(marks_freeze(store));
    int err = snapshot_may_delete(volume, name);
    if (!err)
        err = destroy(volume, name);
    /* Even after a failure, which may have come when the snapshot was gone. */
    const int committed = store->device->shared ? store_commit(store) : 0;
    marks_thaw(store);
    return err ? err : committed;
}

int snapshot_delete(struct volume *volume, const char *name)
{
    return one_at_a_time(volume, name, destroy_unmarked);
}

int snapshot_force_delete(struct volume *volume, const char *name)
{
    return one_at_a_time(volume, name, destroy);
}

/* Whatever died since the snapshot is either part of it, and lives again, or younger, and goes. */
static int roll_back(struct volume *volume, const struct snapshot_info *info)
{
    struct store *store = &volume->store;
    struct disk_roots *roots = &store->roots;
    TRY(release_view(store, &roots->live, info->generation));
    TRY(inode_find_view(volume, info->id, &roots->live));
    roots->shared_generation = put64(info->generation);

    for (le64 next = put64(info->dead_start); get64(next) < get64(roots->dead_next);
         txn_yield(store))
        TRY(release_dead(store, &next, get64(roots->dead_next), info->generation, true));
    struct node_entry newer;
    int err;
    while ((err = snaplist_at_or_after(store, info->id + UINT64_C(1), &newer)) == 0)
        TRY(snaplist_remove(store, newer.key));
    return err == -ENOENT ? 0 : err;
}

static int run_roll_back(struct volume *volume, const char *name)
{
    struct snapshot_info info = {0};
    TRY(snapshot_find(volume, name, &info));
    TRY(reclaim_sweep(volume));
    struct op op = {.volume = volume, .reserve = RESERVE_NONE};
    while (op_attempt(&op))
        op.result = roll_back(volume, &info);
    return op.result;
}

int snapshot_rollback(struct volume *volume, const char *name)
{
    return one_at_a_time(volume, name, run_roll_back);
}
