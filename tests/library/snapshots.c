#include "tests/library/common.h"

#include <time.h>

LIBRARY_SUITE(snapshots);

struct seen {
    char names[64];
    uint64_t unique_bytes;
};

static int see(void *context, const struct btreefs_snapshot *snapshot)
{
    struct seen *seen = context;
    cr_assert(!snapshot->damaged && llabs(snapshot->created - time(NULL)) < 3600);
    snprintf(strchr(seen->names, 0), 16, "%s;", snapshot->name);
    seen->unique_bytes += snapshot->unique_bytes;
    return strcmp(snapshot->name, "stop") == 0 ? 7 : 0;
}

static struct seen list(int expected)
{
    struct seen seen = {0};
    GIVES(expected, btreefs_snapshot_list(image, see, &seen));
    return seen;
}

static void abandon_and_open(enum btreefs_mode mode, const char *snapshot)
{
    btreefs_abandon(image);
    WORKS(btreefs_open("img", mode, &(struct btreefs_options){.snapshot = snapshot}, &image));
}

Test(snapshots, each_keeps_its_tree)
{
    btreefs *other;
    put("dir/file", "old");
    WORKS(btreefs_symlink(image, "/dir/file", "link"));
    WORKS(btreefs_snapshot_create(image, "old"));
    put("dir/file", "new");
    put("more", "");
    WORKS(btreefs_snapshot_create(image, "new"));
    abandon_and_open(BTREEFS_READ, "old");
    cr_assert_str_eq(contents("../link"), "old");
    cr_assert_str_eq(names_in("/"), "dir link");
    WORKS(btreefs_export(image, "/", "out", NULL));
    sh_prints("old", "cat out/dir/file");
    abandon_and_open(BTREEFS_READ, NULL);
    cr_assert_str_eq(contents("link"), "new");
    GIVES(-ENOENT,
          btreefs_open("img", BTREEFS_READ, &(struct btreefs_options){.snapshot = "none"}, &other));
    MESSAGE_HAS("none");
}

Test(snapshots, are_listed_from_the_oldest_with_what_they_hold)
{
    cr_assert_str_eq(list(0).names, "");
    WORKS(btreefs_write_file(image, "large", noise(1, MEGABYTE), MEGABYTE, 0));
    WORKS(btreefs_snapshot_create(image, "z"));
    WORKS(btreefs_remove(image, "large", 0));
    foreach (name, "a", "stop", "last")
        WORKS(btreefs_snapshot_create(image, name));
    const struct seen seen = list(7);
    cr_assert_str_eq(seen.names, "z;a;stop;");
    cr_assert_geq(seen.unique_bytes, MEGABYTE);

    put("committed", "");
    WORKS(btreefs_snapshot_delete(image, "stop", 0));
    abandon_and_open(BTREEFS_READ, NULL);
    cr_assert_str_eq(list(0).names, "z;a;last;");
    cr_assert_str_eq(names_in("/"), "committed");
}

Test(snapshots, a_refused_call_commits_nothing)
{
    btreefs_file *file;
    WORKS(btreefs_snapshot_create(image, "taken"));
    WORKS(btreefs_file_open(image, "file", BTREEFS_CREATE, &file));
    GIVES(-EEXIST, btreefs_snapshot_create(image, "taken"));
    foreach (name, "", "a/b", "..")
        GIVES(-EINVAL, btreefs_snapshot_create(image, name));
    GIVES(-ENOENT, btreefs_snapshot_delete(image, "none", 0));
    GIVES(-EBUSY, btreefs_snapshot_rollback(image, "taken", 0));
    btreefs_file_close(file);
    GIVES(-ENOENT, btreefs_snapshot_rollback(image, "none", 0));
    abandon_and_open(BTREEFS_READ, NULL);
    cr_assert_str_eq(names_in("/"), "");
}

Test(snapshots, a_forced_rollback_deletes_the_newer_ones_and_work_goes_on)
{
    put("dir/file", "old");
    char *before = describe_image();
    WORKS(btreefs_snapshot_create(image, "old"));
    WORKS(btreefs_remove(image, "dir", BTREEFS_RECURSIVE));
    put("other/place/file", "new");
    put("dir/file", "new");
    WORKS(btreefs_snapshot_create(image, "new"));
    put("dir/file", "newest");
    GIVES(-ENOTEMPTY, btreefs_snapshot_rollback(image, "old", 0));
    GIVES(-ENOTEMPTY, btreefs_snapshot_rollback(image, "old", BTREEFS_BREAK_BRANCHES));
    GIVES(-EINVAL, btreefs_snapshot_delete(image, "new", BTREEFS_DELETE_NEWER));
    WORKS(btreefs_snapshot_rollback(image, "old", BTREEFS_DELETE_NEWER));
    assert_unchanged(before);
    put("dir/dropped", "");
    abandon_and_open(BTREEFS_WRITE, NULL);
    cr_assert_str_eq(list(0).names, "old;");
    cr_assert_str_eq(names_in("dir"), "file");
    close_and_check();
}
