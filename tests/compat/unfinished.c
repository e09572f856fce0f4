/*
 * Usage: unfinished IMAGE FILE SNAPSHOT
 * For make-image.sh. Commits two states that otherwise only a well-timed crash leaves behind: FILE,
 * in the root, becomes an orphan, and SNAPSHOT is deleted but its dead-list entries are not swept.
 * SNAPSHOT must not be the newest.
 */
#include "history/snapshot.h"
#include "inode/inode.h"
#include "names/namespace.h"
#include "space/snaplist.h"
#include "tests/support/must.h"
#include "volume/volume.h"

static void make_orphan(struct volume *volume, const char *name)
{
    struct attr attr;
    MUST(namespace_lookup(volume, ROOT_ID, name, &attr));
    volume_pin(volume, attr.stat.st_ino);
    volume_keep_directory_times(volume);
    MUST(namespace_unlink(volume, ROOT_ID, name));
}

static void begin_deletion(struct volume *volume, const char *name)
{
    struct snapshot_info doomed, next;
    MUST(snapshot_find(volume, name, &doomed));
    MUST(snapshot_next(volume, doomed.id, &next));
    struct store *store = volume_store(volume);
    struct op op = {.volume = volume, .reserve = RESERVE_NONE};
    while (op_attempt(&op)) {
        store->roots.sweep_next = put64(doomed.dead_start);
        store->roots.sweep_end = put64(next.dead_start);
        op.result = snaplist_remove(store, doomed.id);
    }
    MUST(op.result);
}

int main(int argc, char **argv)
{
    struct volume *volume;
    struct error error;
    REQUIRE(argc == 4);
    MUST(volume_open_path(argv[1], STORE_WRITE, DEFAULT_CACHE_BYTES, &volume, &error));
    make_orphan(volume, argv[2]);
    begin_deletion(volume, argv[3]);
    MUST(volume_sync(volume));
    volume_abandon(volume);
    return EXIT_SUCCESS;
}
