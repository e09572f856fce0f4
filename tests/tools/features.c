/* Images from a later release: a higher version, or feature bits that this one does not know. */
#include "store/super.h"
#include "tests/support/forge.h"
#include "tests/support/shell.h"

#define UNKNOWN_BIT 0x40000000U

static void make_image(void)
{
    scratch_enter();
    sh("mkdir tree mnt; echo hello >tree/file; mkbtreefs --from tree img\n"
       "btreefsctl snapshot create img old");
}

TestSuite(features, .init = make_image, .fini = scratch_leave);

static unsigned newest_copies(void)
{
    return super_copies(max_u64(get64(forge_read_super("img", 0).sequence),
                                get64(forge_read_super("img", 1).sequence)));
}

/* Keeps the result as "before". */
static void set_field(unsigned copies, size_t offset, uint32_t value)
{
    forge_field("img", copies, offset, value);
    sh("cp img before");
}

static void assert_writers_refuse(const char *cause)
{
    foreach (command, "btreefs img mnt", "btreefsctl import img tree", "btreefsctl resize img 1G",
             "btreefsctl compact img", "btreefsctl upgrade img",
             "btreefsctl snapshot create img new", "btreefsctl snapshot delete img old",
             "btreefsctl snapshot rollback img old")
        sh_refused(1, cause, "%s", command);
    sh_refused(8, cause, "btreefsck --repair img");
    sh("cmp before img");
}

static void assert_all_refuse(const char *cause)
{
    foreach (command, "btreefs -o ro img mnt", "btreefsctl info img", "btreefsctl ls img",
             "btreefsctl cat img file", "btreefsctl export img out", "btreefsctl tree img /",
             "btreefsctl snapshot list img")
        sh_refused(1, cause, "%s", command);
    sh_refused(8, cause, "btreefsck img");
    assert_writers_refuse(cause);
}

Test(features, a_newer_version_is_refused)
{
    set_field(ALL_COPIES, offsetof(struct disk_super, version), FORMAT_VERSION + 1);
    assert_all_refuse("format version 3, newer than this program's 2; upgrade btreefs");
}

Test(features, an_unknown_incompatible_feature_is_refused)
{
    set_field(ALL_COPIES, offsetof(struct disk_super, incompatible), UNKNOWN_BIT);
    assert_all_refuse("features (0x40000000) that this program does not know; upgrade btreefs");
}

Test(features, the_commit_before_an_upgrade_is_not_opened_in_its_place)
{
    set_field(newest_copies(), offsetof(struct disk_super, incompatible), UNKNOWN_BIT);
    assert_all_refuse("upgrade btreefs");
}

Test(features, a_newer_version_may_give_the_other_fields_any_meaning)
{
    set_field(ALL_COPIES, offsetof(struct disk_super, length), 0);
    set_field(ALL_COPIES, offsetof(struct disk_super, version), FORMAT_VERSION + 1);
    assert_all_refuse("upgrade btreefs");
}

Test(features, an_unknown_read_only_feature_allows_reading_only)
{
    set_field(newest_copies(), offsetof(struct disk_super, read_only_compatible), UNKNOWN_BIT);
    sh_prints("hello\nhello",
              "btreefsck img >&2; btreefsctl cat img file; btreefs -o ro img mnt; cat mnt/file");
    sh_refused(1, "Read-only file system", "touch mnt/new");
    sh("btreefsctl umount mnt");
    assert_writers_refuse("(0x40000000) that this program can read but not write; mount it with");
}

Test(features, an_unknown_compatible_feature_changes_nothing_and_is_kept)
{
    set_field(ALL_COPIES, offsetof(struct disk_super, compatible), UNKNOWN_BIT);
    set_field(ALL_COPIES, offsetof(struct disk_super, spare), 12345);
    sh_prints("hello\nagain", "btreefs img mnt; echo again >>mnt/file; btreefsctl umount mnt\n"
                              "btreefsctl resize img 1G; btreefsctl compact img\n"
                              "btreefsck img >&2; btreefsctl cat img file");
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        const struct disk_super super = forge_read_super("img", copy);
        cr_assert_eq(get32(super.compatible), UNKNOWN_BIT);
        cr_assert_eq(get32(*(const le32 *)super.spare), 12345);
    }
}
