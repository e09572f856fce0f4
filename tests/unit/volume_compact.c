/* A compacted copy holds the same trees, and shares as much. */
#include "history/snapshot.h"
#include "tests/support/census.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "volume/compact.h"
#include "volume/volume.h"

#include <criterion/criterion.h>

static void compact_and_compare(struct sample_options options)
{
    struct memdev *disk = sample_build(options), *copy = memdev_new();
    struct volume *old = sample_open(disk, STORE_READ);
    cr_assert_eq(compact_volume(old, &copy->device, (struct observer){0}), 0);
    cr_assert(checks_clean(copy));
    for (uint32_t id = 0; id <= 2; id++) {
        struct census before = census_take(disk, id), after = census_take(copy, id);
        cr_assert(before.names > options.files && census_equal(&before, &after));
        census_free(&before);
        census_free(&after);
    }

    struct volume *compacted = sample_open(copy, STORE_WRITE);
    cr_assert_leq(get64(volume_store(compacted)->super.used), get64(volume_store(old)->super.used));
    cr_assert_eq(snapshot_delete(compacted, "second"), 0);
    cr_assert_eq(snapshot_rollback(compacted, "first"), 0);
    cr_assert_eq(volume_close(compacted), 0);
    cr_assert(checks_clean(copy));
    volume_abandon(old);
    memdev_free(disk);
    memdev_free(copy);
}

Test(compact, keeps_snapshots_that_share_parts_of_extents)
{
    compact_and_compare((struct sample_options){.files = 200, .snapshots = true});
}

Test(compact, keeps_deep_and_compressed_trees)
{
    compact_and_compare(
        (struct sample_options){.files = 60, .max_keys = 3, .zstd_level = 3, .snapshots = true});
}
