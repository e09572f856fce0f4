/* Listings of directories that change, and the B-trees behind them. */
#include "tests/mount/mounted.h"

#include <dirent.h>

#define KEPT 1500

TestSuite(listing, .init = unmounted_enter, .fini = mounted_leave);

static void create_many(const char *prefix, int count)
{
    for (int i = 0; i < count; i++)
        OK(mknod(text("mnt/%s%d", prefix, i), S_IFREG | 0644, 0));
}

/* Each step of the listing removes one entry and adds one, and some list the whole directory. */
static void list_during_changes(void)
{
    int seen[KEPT] = {0}, step = 0;
    create_many("kept", KEPT);
    create_many("passing", KEPT);
    sh("ls -f mnt >/dev/null"); /* the listing starts from the kernel's copy */
    DIR *dir = opendir("mnt");
    for (struct dirent *entry; (entry = readdir(dir)); step++) {
        if (strncmp(entry->d_name, "kept", 4) == 0)
            seen[strtol(entry->d_name + 4, NULL, 10)]++;
        OK(unlink(text("mnt/passing%d", step)));
        OK(mknod(text("mnt/passing%d", KEPT + step), S_IFREG | 0644, 0));
        if (step % 700 == 699)
            sh("ls -f mnt >/dev/null");
    }
    closedir(dir);
    for (int i = 0; i < KEPT; i++)
        cr_assert(seen[i] == 1, "kept%d was listed %d times", i, seen[i]);
    unmount();
}

Test(listing, returns_each_untouched_entry_once_while_others_come_and_go)
{
    mount_new("", "");
    list_during_changes();
}

Test(listing, returns_each_untouched_entry_once_while_a_deep_tree_splits_and_merges)
{
    mount_new("--max-keys 3", "cache=1M");
    list_during_changes();
}

Test(listing, removing_each_entry_as_it_is_listed_empties_the_directory)
{
    mount_new("", "");
    create_many("file", KEPT);
    int removed = 0;
    DIR *dir = opendir("mnt");
    for (struct dirent *entry; (entry = readdir(dir));)
        if (entry->d_type == DT_REG)
            removed += OK(unlinkat(dirfd(dir), entry->d_name, 0)) == 0;
    closedir(dir);
    EQUAL(removed, KEPT);
    sh_prints("", "ls -A mnt");
    unmount();
}

Test(listing, a_position_outlives_its_entry_and_the_mount)
{
    mount_new("", "");
    create_many("file", 500);
    DIR *dir = opendir("mnt");
    for (int i = 0; i < 250; i++)
        cr_assert_not_null(readdir(dir));
    OK(unlinkat(dirfd(dir), readdir(dir)->d_name, 0));
    long position = telldir(dir);
    ino_t next = readdir(dir)->d_ino;
    closedir(dir);
    remount();
    dir = opendir("mnt");
    seekdir(dir, position);
    EQUAL(readdir(dir)->d_ino, next);
    closedir(dir);
}

Test(listing, rewinding_shows_what_has_changed)
{
    mount_new("", "");
    DIR *dir = opendir("mnt");
    for (int files = 0; files < 3; files++) {
        int count = 0;
        for (rewinddir(dir); readdir(dir);)
            count++;
        EQUAL(count, 2 + files);
        put_file(text("mnt/%d", files), "");
    }
    closedir(dir);
}

Test(listing, follows_the_tree_on_disk_which_shrinks_as_it_empties)
{
    const char *height = "btreefsctl tree --json img / | "
                         "jq 'def height: 1 + (.children | map(height) | max // 0); height'";
    mount_new("--max-keys 3", "");
    sh("touch mnt/{1..200}; ls -U mnt >listed");
    unmount();
    sh("btreefsctl tree --json img / | jq -r '[.. | .keys? // empty | .[]] | sort_by(.key)[].name' "
       "| diff - listed");
    cr_assert(sh_number("%s", height) >= 4);
    mount_image("");
    sh("rm mnt/{3..200}");
    unmount();
    EQUAL(sh_number("%s", height), 1);
}

static long long requests_during(const char *command)
{
    return sh_number("replies() { awk '/^syscw/ { print $2 }' /proc/%d/io; }\n"
                     "before=$(replies); %s >/dev/null; echo $(($(replies) - before))",
                     daemon_pid(), command);
}

Test(listing, carries_attributes_only_for_a_process_that_has_missed_them)
{
    sh("mkdir -p tree/{0..9}; for d in tree/*; do (cd $d; touch {1..500}); done");
    mount_new("--from tree", "");
    sh("ls -U mnt/* >/dev/null");
    cr_assert(requests_during("stat -c %s mnt/{0..9}/{1..500}") > 4000, "ls -U fetched attributes");
    remount();
    cr_assert(requests_during("du mnt") < 1000, "du did not get attributes");
}
