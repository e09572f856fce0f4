/*
 * Writes the list of snapshots and the dead list anew.
 *
 * Snapshots themselves are never changed: one that was "repaired" would no longer be the state that
 * it claims to be. A damaged one is marked, and its damaged parts go on giving errors.
 */
#include "repair/mend.h"

#include "repair/salvage.h"
#include "space/snaplist.h"

static int clear_lists(struct disk_roots *roots)
{
    roots->snapshots = roots->snapshots_copy = roots->dead = (struct disk_ptr){0};
    roots->dead_next = roots->sweep_next = roots->sweep_end = roots->shared_generation = put64(0);
    return 0;
}

static int put_record(struct store *store, struct node_entry entry)
{
    store->roots.shared_generation = ((const struct disk_snapshot *)entry.value)->generation;
    store->roots.last_snapshot =
        put32((uint32_t)max_u64(get32(store->roots.last_snapshot), entry.key));
    return snaplist_insert(store, entry);
}

static int restore_records(struct repair *repair, struct salvaged *records)
{
    struct store *store = repair->store;
    for (unsigned copy = 0; copy < SNAPLIST_COPIES && (copy == 0 || records->incomplete); copy++) {
        const struct btree tree = snaplist_tree(store, copy);
        if (!ptr_is_null(tree.root))
            TRY(salvage_entries(repair, &tree, records));
    }
    MEND_STEP(repair, clear_lists(&store->roots));
    for (size_t i = 0, last = 0; i < records->entries.count; i++) {
        struct node_entry entry = salvage_entry(records, i);
        const struct disk_snapshot *record = entry.value;
        if (!records->entries.items[i].certain || entry.key == last ||
            get64(record->generation) <= get64(store->roots.shared_generation))
            continue;
        last = entry.key;
        MEND_STEP(repair, put_record(store, entry));
    }
    return 0;
}

/* The survey went from the newest snapshot to the oldest, so its findings are read backwards. */
static int restore_dead_list(struct repair *repair)
{
    struct survey *survey = &repair->survey;
    size_t left = survey->held.count;
    for (size_t i = 0; i < survey->snapshots.count; i++) {
        const struct surveyed_snapshot *snapshot = &survey->snapshots.items[i];
        struct disk_snapshot *record = snapshot->record;
        if (snapshot->damaged && !(get32(record->flags) & SNAPSHOT_DAMAGED))
            TRY(mend_note(repair,
                          (struct problem){.kind = FIXED_SNAPSHOT, .snapshot = snapshot->id}));
        record->flags = put32(get32(record->flags) | (snapshot->damaged ? SNAPSHOT_DAMAGED : 0));
        record->dead_start = repair->store->roots.dead_next;
        MEND_STEP(repair,
                  snaplist_update(repair->store, (struct node_entry){snapshot->id, record,
                                                                     snapshot_overhead(record) +
                                                                         strlen(record->name)}));
        for (; left > 0 && survey->held.items[left - 1].key == i; left--) {
            const struct dead_range *held = &survey->held.items[left - 1];
            MEND_STEP(repair, deadlist_append(repair->store, held->addr, held->units, held->birth));
        }
    }
    return 0;
}

int mend_snapshots(struct repair *repair)
{
    const struct disk_roots *roots = &repair->store->roots;
    if (ptr_is_null(&roots->snapshots) && ptr_is_null(&roots->snapshots_copy) &&
        ptr_is_null(&roots->dead) && get64(roots->shared_generation) == 0 &&
        get64(roots->sweep_end) <= get64(roots->dead_next))
        return 0;
    bool list_damaged = false;
    for (size_t i = 0; i < repair->survey.problems.count; i++)
        list_damaged |= repair->survey.problems.items[i].kind == FOUND_SNAPSHOT_LIST;
    if (list_damaged)
        TRY(mend_note(repair, (struct problem){.kind = FIXED_SNAPSHOT_LIST}));
    struct salvaged records = {0};
    int err = restore_records(repair, &records);
    salvage_free(&records);
    TRY(err);
    TRY(store_spill(repair->store));
    TRY(survey_run(&repair->survey));
    repair->survey.read_snapshot_data = false;
    repair->survey.dead_list_is_new = true;
    return restore_dead_list(repair);
}
