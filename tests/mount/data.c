/* The contents of files, and the calls that read, write, lock and shape them. */
#include "tests/mount/mounted.h"

#include <sys/file.h>
#include <sys/mman.h>

#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

TestSuite(data, .init = mounted_enter, .fini = mounted_leave);

/* Closes `fd`, remounts, and opens "mnt/file" again. */
static int reopen(int fd)
{
    OK(close(fd));
    remount();
    return open_file("mnt/file");
}

Test(data, files_of_every_size_class_read_back)
{
    static const size_t sizes[] = {1,    116,  117,    511,    512,    513,      4095,
                                   4096, 4097, 131071, 131072, 131073, MEBI + 1, 5 * MEBI};
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            int fd = open_file(text("mnt/%zu", i));
            (pass == 0 ? write_random : assert_random)(fd, 0, sizes[i], i);
            EQUAL(lseek(fd, 0, SEEK_END), sizes[i]);
            close(fd);
        }
        remount();
    }
}

Test(data, a_sparse_file_reaches_1_pib_and_no_further)
{
    const off_t limit = (off_t)1 << 50, middle = ((off_t)3 << 40) + 7;
    int fd = open_file("mnt/file");
    write_random(fd, middle, 5000, 1);
    write_random(fd, limit - 10, 10, 2);
    FAILS(EFBIG, pwrite(fd, "x", 1, limit));
    FAILS(EFBIG, ftruncate(fd, limit + 1));
    FAILS(EFBIG, fallocate(fd, 0, limit, 1));
    fd = reopen(fd);
    assert_zeros(fd, middle - MEBI, MEBI);
    assert_random(fd, middle, 5000, 1);
    assert_random(fd, limit - 10, 10, 2);
    EQUAL(stat_of("mnt/file").st_size, limit);
    cr_assert(stat_of("mnt/file").st_blocks < 64 && stat_of("img").st_size < 4 * MEBI);
}

Test(data, bytes_exposed_by_growing_a_file_are_zero)
{
    static const off_t cuts[] = {0, 50, 116, 700, 4096, 5000, 131072, 140000};
    const off_t end = 300000;
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < 3 * COUNT_OF(cuts); i++) {
            const off_t cut = cuts[i / 3];
            int fd = open_file(text("mnt/%zu", i));
            if (pass == 0) {
                write_random(fd, 0, cut + 60, i);
                OK(ftruncate(fd, cut));
                OK(i % 3 == 0   ? ftruncate(fd, end)
                   : i % 3 == 1 ? fallocate(fd, 0, 0, end)
                                : pwrite(fd, "x", 1, end));
            }
            if (cut > 0)
                assert_random(fd, 0, cut, i);
            assert_zeros(fd, cut, end - cut);
            close(fd);
        }
        remount();
    }
}

Test(data, opening_with_o_trunc_empties_the_file)
{
    sh("seq 100000 >mnt/file; echo short >mnt/file");
    remount();
    sh_prints("short", "cat mnt/file");
}

Test(data, stores_through_a_mapping_reach_the_image_but_not_beyond_the_end)
{
    const off_t size = 300000;
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, size));
    char *map = map_file(fd, size);
    random_fill(1, 1, map, size + 10);
    assert_random(fd, 0, size, 1);
    munmap(map, size);
    fd = reopen(fd);
    EQUAL(stat_of("mnt/file").st_size, size);
    OK(ftruncate(fd, 2 * size));
    assert_random(fd, 0, size, 1);
    assert_zeros(fd, size, size);
}

Test(data, programs_run_from_the_mount)
{
    sh("cp /bin/echo mnt");
    remount();
    sh_prints("ran", "mnt/echo ran");
}

Test(data, fallocate_sets_the_size_unless_told_to_keep_it)
{
    int fd = open_file("mnt/file");
    write_random(fd, 0, 1000, 1);
    OK(fallocate(fd, 0, 0, 500));
    OK(fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, MEBI));
    fd = reopen(fd);
    EQUAL(stat_of("mnt/file").st_size, 1000);
    OK(fallocate(fd, 0, 500, MEBI));
    FAILS(EOPNOTSUPP, fallocate(fd, FALLOC_FL_COLLAPSE_RANGE, 0, 4096));
    FAILS(EOPNOTSUPP, fallocate(fd, FALLOC_FL_INSERT_RANGE, 0, 4096));
    fd = reopen(fd);
    EQUAL(stat_of("mnt/file").st_size, MEBI + 500);
    assert_random(fd, 0, 1000, 1);
    assert_zeros(fd, 1000, MEBI - 500);
}

Test(data, punching_and_zeroing_clear_exactly_their_range)
{
    static const int modes[] = {PUNCH, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
                                FALLOC_FL_ZERO_RANGE};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        int fd = open_file("mnt/file");
        write_random(fd, 0, 2 * MEBI, 1);
        write_random(fd, MEBI + 1000, 3000, 2);
        OK(fallocate(fd, modes[i], 1000, MEBI));
        OK(fallocate(fd, modes[i], 2 * MEBI - 5, 15));
        fd = reopen(fd);
        assert_random(fd, 0, 1000, 1);
        assert_zeros(fd, 1000, MEBI);
        assert_random(fd, MEBI + 1000, 3000, 2);
        assert_zeros(fd, 2 * MEBI - 5, 5);
        EQUAL(stat_of("mnt/file").st_size, 2 * MEBI + (modes[i] & FALLOC_FL_KEEP_SIZE ? 0 : 10));
        cr_assert(stat_of("mnt/file").st_blocks < (MEBI + 32 * KIBI) / 512);
        close(fd);
    }
}

Test(data, seek_data_and_seek_hole_find_the_edges)
{
    int fd = open_file("mnt/file");
    write_random(fd, MEBI, 300 * KIBI, 1);
    write_random(fd, 8 * MEBI, 4 * KIBI, 2);
    OK(fallocate(fd, PUNCH, MEBI + 8 * KIBI, 4 * KIBI));
    OK(ftruncate(fd, 9 * MEBI));
    EQUAL(lseek(fd, 5, SEEK_HOLE), 5);
    EQUAL(lseek(fd, 5, SEEK_DATA), MEBI);
    EQUAL(lseek(fd, MEBI + 5, SEEK_DATA), MEBI + 5);
    EQUAL(lseek(fd, MEBI, SEEK_HOLE), MEBI + 8 * KIBI);
    EQUAL(lseek(fd, MEBI + 12 * KIBI, SEEK_HOLE), MEBI + 300 * KIBI);
    EQUAL(lseek(fd, 2 * MEBI, SEEK_DATA), 8 * MEBI);
    FAILS(ENXIO, lseek(fd, 8 * MEBI + 4 * KIBI, SEEK_DATA));
    FAILS(ENXIO, lseek(fd, 9 * MEBI, SEEK_HOLE));
    FAILS(ENXIO, lseek(fd, -1, SEEK_DATA));
}

Test(data, a_sparse_copy_holds_what_was_stored_through_a_mapping)
{
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, 4 * MEBI));
    char *map = map_file(fd, 4 * MEBI);
    random_fill(1, 1, map + MEBI, 5000);
    EQUAL(lseek(fd, 0, SEEK_DATA), MEBI);
    random_fill(2, 1, map + MEBI + 8 * KIBI, 5000);
    EQUAL(lseek(fd, MEBI, SEEK_HOLE), MEBI + 16 * KIBI);
    random_fill(3, 1, map + 3 * MEBI, 5000);
    sh("cp mnt/file copy; cmp mnt/file copy");
}

Test(data, seek_data_finds_what_was_stored_through_a_mapping_also_after_a_lazy_unmount)
{
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, 2 * MEBI));
    char *map = map_file(fd, 2 * MEBI);
    sh("umount -l mnt");
    map[MEBI] = 'x';
    EQUAL(lseek(fd, 0, SEEK_DATA), MEBI);
}

Test(data, a_hole_is_not_reported_over_a_store_when_many_files_have_some)
{
    char **maps = map_many_files();
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, 8 * MEBI));
    char *map = map_file(fd, 8 * MEBI);
    for (off_t at = 7 * MEBI; at > 0; at -= MEBI) {
        store_in_many_files(maps, 'x');
        map[at] = 'x';
        EQUAL(lseek(fd, 0, SEEK_DATA), at);
    }
}

Test(data, copy_file_range_copies_between_and_within_files)
{
    const off_t size = 3 * MEBI + 17;
    int from = open_file("mnt/source"), to = open_file("mnt/file");
    write_random(from, 100, size, 1);
    EQUAL(copy_file_range(from, &(off_t){100}, to, &(off_t){7}, 2 * size, 0), size);
    EQUAL(copy_file_range(to, &(off_t){7}, to, &(off_t){4 * MEBI}, size, 0), size);
    close(from);
    to = reopen(to);
    assert_random(to, 7, size, 1);
    assert_random(to, 4 * MEBI, size, 1);
}

Test(data, direct_and_buffered_access_see_each_other)
{
    int buffered = open_file("mnt/file"), direct = OK(open("mnt/file", O_RDWR | O_DIRECT));
    write_random(buffered, 0, 2 * MEBI, 1);
    assert_random(direct, 0, 2 * MEBI, 1);
    write_random(direct, 4096, 3 * MEBI, 2);
    assert_random(buffered, 4096, 3 * MEBI, 2);
    write_random(direct, 13, 77, 3); /* no alignment is needed */
    assert_random(buffered, 13, 77, 3);
    close(direct);
    assert_random(reopen(buffered), 4096, 3 * MEBI, 2);
}

Test(data, appends_from_four_processes_are_all_kept_whole)
{
    sh("for p in a b c d; do for i in {1..500}; do echo $p$i; done >>mnt/log & done; wait");
    remount();
    sh("printf '%%s\\n' {a..d}{1..500} | sort | diff - <(sort mnt/log)");
}

Test(data, flock_excludes_other_openers_through_any_name)
{
    int holder = open_file("mnt/file");
    OK(link("mnt/file", "mnt/alias"));
    int other = open_file("mnt/alias");
    OK(flock(holder, LOCK_SH));
    OK(flock(other, LOCK_SH | LOCK_NB));
    FAILS(EWOULDBLOCK, flock(other, LOCK_EX | LOCK_NB));
    close(holder);
    OK(flock(other, LOCK_EX | LOCK_NB));
}

Test(data, fcntl_locks_exclude_by_range)
{
    int holder = open_file("mnt/file"), other = open_file("mnt/file");
    struct flock range = {.l_type = F_WRLCK, .l_start = 10, .l_len = 10};
    OK(fcntl(holder, F_SETLK, &range));
    OK(fcntl(other, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 10}));
    FAILS(EAGAIN, fcntl(other, F_OFD_SETLK, &range));
    struct flock found = range;
    OK(fcntl(other, F_OFD_GETLK, &found));
    EQUAL(found.l_pid, getpid());
    close(holder);
    OK(fcntl(other, F_OFD_SETLK, &range));
}

Test(data, st_blocks_follows_what_is_stored)
{
    int fd = open_file("mnt/file");
    EQUAL(stat_of("mnt/file").st_blocks, 0);
    write_random(fd, 0, 10, 1);
    EQUAL(stat_of("mnt/file").st_blocks, 1);
    write_random(fd, 0, 1500, 1);
    EQUAL(stat_of("mnt/file").st_blocks, 3);
    write_random(fd, 0, 8 * MEBI, 1);
    const blkcnt_t blocks = stat_of("mnt/file").st_blocks, data = 8 * MEBI / 512;
    cr_assert(blocks >= data && blocks < data + data / 100);
    OK(fallocate(fd, PUNCH, 0, 4 * MEBI));
    cr_assert(stat_of("mnt/file").st_blocks <= blocks - data / 2);
    OK(ftruncate(fd, 0));
    EQUAL(stat_of("mnt/file").st_blocks, 0);
}

Test(data, what_a_refused_write_held_is_never_read_back)
{
    static const struct {
        off_t offset;
        size_t size;
    } writes[] = {{0, 1}, {5000, 100}, {4000, 20000}, {8 * KIBI, 8 * KIBI}, {60 * KIBI, 16 * KIBI}};
    static const char zeros[20000];
    int fd = open_file("mnt/file");
    write_random(fd, 0, 64 * KIBI, 1);
    close(fd);
    sh("btreefsctl snapshot create mnt one");
    fd = OK(open("mnt/.btreefs/snapshots/one/file", O_RDWR));
    for (size_t i = 0; i < 2 * COUNT_OF(writes); i++) {
        if (i % 2) /* both with and without the pages in the kernel's cache */
            EQUAL(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED), 0);
        FAILS(EROFS, pwrite(fd, zeros, writes[i / 2].size, writes[i / 2].offset));
        assert_random(fd, 0, 64 * KIBI, 1);
    }
}

Test(data, what_a_refused_append_held_does_not_show_when_the_file_grows)
{
    static char ones[20000];
    memset(ones, 1, sizeof ones);
    unmount();
    mount_new("--force --size 2M", "");
    int fd = open_file("mnt/file"), filler = open_file("mnt/filler");
    write_random(fd, 0, 5000, 1);
    assert_random(fd, 0, 5000, 1);
    while (write(filler, ones, 4 * KIBI) > 0)
        continue;
    for (int retry = 0; retry < 100; retry++)
        FAILS(ENOSPC, pwrite(fd, ones, sizeof ones, 5000));
    OK(ftruncate(filler, 0));
    OK(fsync(filler));
    write_random(fd, 64 * KIBI, 1, 2);
    assert_zeros(fd, 5000, sizeof ones);
}
