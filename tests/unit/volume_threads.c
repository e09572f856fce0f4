/* Many threads on one volume. tests/tsan runs the same under ThreadSanitizer. */
#include "tests/support/rig.h"
#include "tests/support/threads.h"
#include "volume/volume.h"

#include <criterion/criterion.h>

Test(threads, readers_writers_commits_and_snapshots_see_whole_operations)
{
    threads_do_all_at_once((struct volume_settings){0}, 4 * MIB);
}

Test(threads, see_whole_operations_with_compression_and_the_smallest_cache)
{
    threads_do_all_at_once((struct volume_settings){.max_keys = 3, .zstd_level = 1}, 1);
}

Test(threads, parallel_removals_from_a_full_image_all_succeed)
{
    cr_assert_eq(threads_empty_a_full_image(), 0);
}
