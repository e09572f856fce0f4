/* With --uuid and SOURCE_DATE_EPOCH, only the tree decides an image's bytes. */
#include "tests/support/shell.h"

#include <stdlib.h>

#define PACK "mkbtreefs -f --uuid 0b9e6c52-41d7-4f0a-9c3e-7a15d2c8e604 --compress zstd"

static void enter(void)
{
    scratch_enter();
    setenv("SOURCE_DATE_EPOCH", "1600000000", 1);
    sh("full_tree src; rm src/same-fifo; mkdir src/many; seq 400000 | split -l 500 - "
       "src/many/\n" PACK " --from src first");
}

TestSuite(reproducible, .init = enter, .fini = scratch_leave);

Test(reproducible, threads_locale_time_zone_and_umask_do_not_matter)
{
    foreach (threads, "1", "2", "7", "64")
        sh(PACK " --threads %s --from src img; cmp first img", threads);
    sh("umask 077; TZ=XXX-9 LC_ALL=C.UTF-8 " PACK " --from src img; cmp first img");
}

Test(reproducible, a_copy_made_in_another_order_gives_the_same_bytes)
{
    sh("mkdir copy; (cd src; find . -print0 | sort -rz) >list\n"
       "full_tar -C src --null --no-recursion -T list -c |\n"
       "    full_tar -C copy --delay-directory-restore -xp\n"
       "touch -a copy/tiny; " PACK " --from copy img; cmp first img");
}

Test(reproducible, an_archive_in_any_order_gives_the_bytes_that_its_tree_gives)
{
    foreach (order, "sort -z", "sort -rz", "shuf -z --random-source=src/many/aa")
        sh("(cd src; find . -print0) | %s >list\n"
           "full_tar -C src --null --no-recursion -T list -c | " PACK " --from - img\n"
           "cmp first img",
           order);
}

Test(reproducible, times_after_the_epoch_are_clamped_and_earlier_ones_kept)
{
    sh("touch src/noise; " PACK " --from src img; cmp first img; btreefsctl export img out");
    sh_prints("1600000000.000000000\n1234567890.123456789", "stat -c %%.9Y out/noise out/tiny");
    sh_prints("2020-09-13T12:26:40Z", "field img created");
}

Test(reproducible, any_change_to_the_tree_shows)
{
    sh("chmod 700 src/tiny; " PACK " --from src img; fails cmp first img");
}

Test(reproducible, who_packs_it_does_not_matter)
{
    sh("chmod 777 .; tar -C src -cf a.tar docs/old/chunks; " PACK " --from a.tar by-root\n"
       "as_user " PACK " --from a.tar by-user; cmp by-root by-user");
}

Test(reproducible, exports_of_one_image_are_equal)
{
    foreach (suffix, "tar.gz", "cpio", "zip")
        sh("btreefsctl export first a.%s docs; LC_ALL=C.UTF-8 btreefsctl export first b.%s docs\n"
           "cmp a.%s b.%s",
           suffix, suffix, suffix, suffix);
}
