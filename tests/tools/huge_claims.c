/* A small image whose superblock claims a huge length costs little time and memory. */
#include "tests/support/forge.h"
#include "tests/support/shell.h"

#define CLAIMED_BYTES (UINT64_C(1) << 42)
#define LIMITED "ulimit -v 200000; "

SCRATCH_SUITE(huge_claims);

/* Its free map is all damaged, and so is the inode table, so that a repair has to search. */
static void forge(void)
{
    /* Without its spare, which would dispute the forged start. */
    sh("mkbtreefs img; size=$(stat -c %%s img); truncate -s -4K img; truncate -s $size img");
    struct disk_super super = forge_read_super("img", 0);
    super.length = put64(CLAIMED_BYTES / UNIT_BYTES);
    for (unsigned i = 0; i < MAP_TOP_ENTRIES; i++)
        super.map[i].used = put32(1);
    struct disk_roots roots = roots_load(&super);
    add64(&roots.live.table.ptr.sum, 1);
    roots_store(&super, &roots);
    forge_write_super("img", ALL_COPIES, super);
}

Test(huge_claims, a_sparse_file_is_checked)
{
    forge();
    sh("truncate -s %ju img", (uintmax_t)CLAIMED_BYTES);
    cr_assert_eq(sh_try(LIMITED "btreefsck img")->status, 4);
}

Test(huge_claims, a_short_file_is_repaired)
{
    forge();
    cr_assert_eq(sh_try(LIMITED "btreefsck --repair img")->status, 1);
    sh("btreefsck img");
    cr_assert_lt(sh_number("stat -c %%s img"), 2 << 20);
}
