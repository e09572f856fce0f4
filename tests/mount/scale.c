/* Counts and depths beyond 16 bits and PATH_MAX, in the mount and in every tool. */
#include "tests/mount/mounted.h"

#define MANY 70000
#define DEPTH 10000

TestSuite(scale, .init = mounted_enter, .fini = mounted_leave);

/* `describe` must print `expected` for the tree "top": in the mount, exported to a directory, and
 * in a mount again after each tool has had its turn. */
static void pass_through_every_tool(int entries, const char *describe, const char *expected)
{
    sh_prints(expected, "cd mnt; %s", describe);
    unmount();
    sh("btreefsck --repair img; btreefsctl info img; btreefsctl tree img top >/dev/null\n"
       "btreefsctl snapshot create img full; btreefsctl compact img; btreefsck img");
    EQUAL(sh_number("btreefsctl ls -R img | wc -l"), entries);

    /* On tmpfs, because ext4 stops at 65,000 links. */
    sh("mkdir host; mount -t tmpfs -o nr_inodes=0 host host; btreefsctl export img host");
    sh_prints(expected, "cd host; %s", describe);
    sh("mkbtreefs --from host packed; mkbtreefs --force img; btreefsctl snapshot create img empty\n"
       "btreefsctl export packed - | btreefsctl import img -");
    EQUAL(sh_number("btreefsctl snapshot diff img empty | grep -c '^+'"), entries);

    mount_image("");
    sh_prints(expected, "cd mnt; %s; find top -delete", describe);
    unmount();
}

Test(scale, a_file_has_70000_names)
{
    sh("mkdir mnt/top; echo shared >mnt/top/0");
    for (int i = 1; i < MANY; i++)
        OK(link("mnt/top/0", text("mnt/top/%d", i)));
    pass_through_every_tool(MANY + 1, "find top -type f -printf '%n %s\\n' | uniq -c | xargs",
                            "70000 70000 7");
}

Test(scale, a_directory_has_70000_subdirectories)
{
    OK(mkdir("mnt/top", 0755));
    for (int i = 0; i < MANY; i++)
        OK(mkdir(text("mnt/top/%d", i), 0755));
    pass_through_every_tool(MANY + 1, "stat -c %h top; ls top | wc -l", "70002\n70000");
}

Test(scale, a_tree_is_10000_deep)
{
    OK(mkdir("mnt/top", 0755));
    int dir = OK(open("mnt/top", O_DIRECTORY));
    for (int i = 1; i < DEPTH; i++) {
        OK(mkdirat(dir, "d", 0755));
        int below = OK(openat(dir, "d", O_DIRECTORY));
        close(dir);
        dir = below;
    }
    OK(symlinkat("bottom", dir, "link"));
    FAILS(EINVAL, renameat(AT_FDCWD, "mnt/top", dir, "loop"));
    close(dir);
    pass_through_every_tool(DEPTH + 1, "find . -type l -printf '%d %l'", "10001 bottom");
}
