/* btreefsctl upgrade. */
#include "tests/support/forge.h"
#include "tests/support/shell.h"

static void make_image(void)
{
    scratch_enter();
    sh("mkdir tree; seq 100000 >tree/file; mkbtreefs --format 1 --from tree img\n"
       "btreefsctl snapshot create img old; btreefsctl mv img file moved");
}

TestSuite(upgrade, .init = make_image, .fini = scratch_leave);

static void assert_all_copies_have(uint32_t version)
{
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        cr_assert_eq(get32(forge_read_super("img", copy).version), version);
}

Test(upgrade, keeps_files_and_snapshots_and_is_harmless_the_second_time)
{
    assert_all_copies_have(1);
    sh_prints("img: upgraded to format 2", "btreefsctl upgrade img");
    assert_all_copies_have(2);
    sh("btreefsck img; btreefsctl cat img moved | cmp - tree/file\n"
       "btreefsctl cat --snapshot old img file | cmp - tree/file");
    sh_prints("img: is format 2 already", "cp img before; btreefsctl upgrade img; cmp before img");
}

Test(upgrade, that_was_cut_short_is_finished_by_the_next_writer)
{
    sh("cp img old; btreefsctl upgrade img");
    const unsigned parity =
        get64(forge_read_super("img", 0).sequence) > get64(forge_read_super("img", 1).sequence);
    forge_write_super("img", 5U << parity, forge_read_super("old", parity));
    sh("btreefsck img; btreefsctl upgrade img");
    assert_all_copies_have(2);
}

Test(upgrade, refuses_a_feature_that_writers_could_ignore)
{
    forge_field("img", ALL_COPIES, offsetof(struct disk_super, compatible), 4);
    sh("cp img before");
    sh_refused(1, "features (0x4) that this program does not know", "btreefsctl upgrade img");
    sh("cmp before img");
}
