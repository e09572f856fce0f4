/* Copies that share their data, and changes to data that is shared or packed. */
#include "tests/mount/mounted.h"

#include <sys/mman.h>

TestSuite(sharing, .init = mounted_enter, .fini = mounted_leave);

static void copy(const char *from, const char *to)
{
    const int source = OK(open(from, O_RDONLY)), target = open_file(to);
    while (OK(copy_file_range(source, NULL, target, NULL, 1024 * MEBI, 0)) > 0)
        continue;
    OK(close(source));
    OK(close(target));
}

static void assert_file(const char *path, size_t size, uint64_t seed)
{
    const int fd = OK(open(path, O_RDONLY));
    EQUAL(stat_of(path).st_size, size);
    assert_random(fd, 0, size, seed);
    OK(close(fd));
}

Test(sharing, a_copy_takes_no_space_also_from_a_snapshot)
{
    const size_t size = 16 * MEBI + 5;
    const long long empty = df_used();
    int fd = open_file("mnt/file");
    write_random(fd, 0, size, 1);
    sh("btreefsctl snapshot create mnt then");
    const long long used = df_used();
    copy("mnt/file", "mnt/live");
    OK(ftruncate(fd, 0));
    OK(close(fd));
    copy("mnt/.btreefs/snapshots/then/file", "mnt/old");
    cr_assert_lt(df_used() - used, (long long)size / 50);
    EQUAL(sh_number("btreefsctl info --json mnt | jq .sharing_saved_bytes"), size);

    sh("btreefsctl snapshot delete mnt then; rm mnt/file");
    remount();
    assert_file("mnt/live", size, 1);
    sh("rm mnt/live");
    remount();
    assert_file("mnt/old", size, 1);
    sh("rm mnt/old");
    await_used_at_most(empty);
    unmount();
}

Test(sharing, a_copy_has_what_was_stored_through_a_mapping_and_replaces_cached_pages)
{
    int from = open_file("mnt/from"), to = open_file("mnt/to");
    write_random(from, 0, MEBI, 1);
    write_random(to, 0, MEBI, 2);
    assert_random(to, 0, MEBI, 2);
    char *source = map_file(from, MEBI), *target = map_file(to, MEBI);
    source[5000] ^= 1;
    target[9000] ^= 1;
    copy("mnt/from", "mnt/to");
    cr_assert_eq(memcmp(source, target, MEBI), 0);
    source[200000] ^= 1;
    cr_assert_neq(source[200000], target[200000]);
    source[200000] ^= 1;
    OK(munmap(source, MEBI) | munmap(target, MEBI) | close(from) | close(to));
    remount();
    sh("cmp mnt/from mnt/to");
}

Test(sharing, a_copy_into_a_setuid_file_clears_the_bit)
{
    sh("seq 10000 >mnt/from; echo x >mnt/to; chmod 4777 mnt/to");
    sh("as_user cat mnt/from 1<>mnt/to; cmp mnt/from mnt/to"); /* cat uses copy_file_range */
    EQUAL(stat_of("mnt/to").st_mode & 07777, 0777);
}

Test(sharing, format_1_copies_the_bytes)
{
    unmount();
    sh("rm img");
    mount_new("--format 1 --compress zstd", "");
    sh("seq 200000 >mnt/from");
    copy("mnt/from", "mnt/to");
    remount();
    sh("cmp mnt/from mnt/to; btreefsctl info --json mnt | jq -e '.sharing_saved_bytes == 0'");
}

Test(sharing, a_small_overwrite_of_a_compressed_file_stores_only_itself)
{
    unmount();
    sh("rm img; mkdir src; seq 1000000 >src/file");
    mount_new("--compress zstd --from src", "");
    sh("btreefsctl snapshot create mnt before");
    const long long used = df_used();
    sh("for page in 0 40 95 130 131 200; do for file in {src,mnt}/file; do\n"
       "    dd if=/dev/zero of=$file bs=4096 seek=$page count=1 conv=notrunc status=none; done; "
       "done");
    remount();
    sh("cmp src/file mnt/file");
    cr_assert_lt(df_used() - used, 40 * KIBI);
}

Test(sharing, an_imported_tree_stays_writable_and_frees_all_its_space)
{
    const long long empty = df_used();
    unmount();
    sh("rm img; mkdir -p src/a; for i in {1..300}; do seq $i 3000 >src/a/$i; done; cp -r "
       "src/{a,b}");
    mount_new("--compress zstd --from src", "");
    sh("for top in src mnt; do echo more >>$top/a/7; truncate -s 5000 $top/a/8; rm $top/a/1?\n"
       "    fallocate -p -o 4096 -l 4096 $top/b/9; echo new >$top/b/20; mv $top/{a/3,b/4}; done");
    remount();
    sh("diff -r src mnt; rm -r mnt/*");
    await_used_at_most(empty);
    unmount();
}
