#include "volume/upgrade.h"

#include "space/snaplist.h"

static void set_version(struct store *store, uint32_t version)
{
    store->super.version = put32(version);
    space_set_format(&store->space, &store->super);
}

/* Leaves enough of the reserve that a full image can still be emptied. */
static int copy_snapshot_list(struct store *store)
{
    TRY(txn_begin(store, RESERVE_MOST));
    return txn_end(store, snaplist_duplicate(store));
}

/* All under the lock, so that no commit can have the new version without the copy. */
static int convert(struct store *store)
{
    store_lock(store);
    set_version(store, FORMAT_VERSION);
    const int err = copy_snapshot_list(store);
    if (err)
        set_version(store, 1);
    else
        store->changed = true;
    store_unlock(store);
    return err;
}

static int commit_again(struct store *store)
{
    store_lock(store);
    store->changed = true;
    store_unlock(store);
    return store_commit(store);
}

static int explain(int err, struct error *error)
{
    if (err == -ENOSPC)
        return ERROR_SET(error, err,
                         "has no room for the second copy of its list of snapshots, and stays "
                         "format 1; delete something, raise its cap or free space on the host");
    if (error_is_damage(err))
        return ERROR_SET(error, err, "%s; it stays format 1, so run 'btreefsck --repair' first",
                         error_text(err));
    return error_from(error, err);
}

int upgrade_volume(struct volume *volume, struct error *error)
{
    struct store *store = &volume->store;
    if (!store_is_format1(store))
        return 0;
    /* Such a feature may keep its state where format 2 has its new roots. */
    if (get32(store->super.compatible))
        return ERROR_SET(error, -ENOTSUP,
                         "uses features (0x%x) that this program does not know; upgrade btreefs",
                         get32(store->super.compatible));
    TRY(error_from(error, store_commit(store)));
    TRY(explain(convert(store), error));
    TRY(error_from(error, store_commit(store)));
    /* The first commit has replaced two of the four superblocks. */
    return error_from(error, commit_again(store));
}
