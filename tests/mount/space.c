/* df, full images and full hosts. */
#include "tests/mount/mounted.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>

#define PIECE (64 * KIBI)

TestSuite(space, .init = unmounted_enter, .fini = mounted_leave);

/* Puts "img" on a filesystem of its own. */
static void use_host(const char *mount_arguments, const char *mkbtreefs_arguments)
{
    sh("mkdir host; mount %s host host; mkbtreefs %s host/img; ln -s host/img img", mount_arguments,
       mkbtreefs_arguments);
    mount_image("");
}

static long long available_bytes(const char *path)
{
    struct statvfs space;
    OK(statvfs(path, &space));
    return (long long)space.f_bavail * (long long)space.f_frsize;
}

static long long host_bytes(void)
{
    return sh_number("du -B1 -L img");
}

/* Writes "mnt/big" until a write reports ENOSPC, and returns the number of whole pieces. */
static size_t fill(void)
{
    static char piece[PIECE];
    int fd = open_file("mnt/big");
    size_t count = 0;
    for (ssize_t written = PIECE; written == PIECE; count += written == PIECE) {
        random_fill(count, 1, piece, PIECE);
        written = write(fd, piece, PIECE);
        cr_assert(written == PIECE || (written < 0 && errno == ENOSPC), "wrote %zd", written);
    }
    OK(fsync(fd));
    OK(close(fd));
    return count;
}

/* Each cycle must store what df promised, lose none of it, and get all the space back. */
static void fill_and_empty_three_times(void)
{
    const long long empty = df_used();
    for (int cycle = 0; cycle < 3; cycle++) {
        const long long promised = available_bytes("mnt");
        const size_t count = fill();
        const long long stored = (long long)(count * PIECE);
        cr_assert(stored <= promised && stored > promised * 9 / 10, "cycle %d: %lld of %lld", cycle,
                  stored, promised);
        int small = 0;
        while (symlink(text("%02000d", 0), text("mnt/small%d", small)) == 0)
            small++;
        EQUAL(errno, ENOSPC);
        remount();

        int fd = open_file("mnt/big");
        for (size_t i = 0; i < count; i++)
            assert_random(fd, (off_t)(i * PIECE), PIECE, i);
        close(fd);
        EQUAL(sh_number("find mnt -type l | wc -l"), small);
        sh("find mnt -mindepth 1 -delete");
        await_used_at_most(empty + 16 * KIBI);
    }
    unmount();
}

Test(space, a_capped_image_fills_and_empties_again_and_again)
{
    mount_new("--size 16M", "");
    fill_and_empty_three_times();
    cr_assert(stat_of("img").st_size <= 16 * MEBI);
}

Test(space, a_growing_image_fills_its_host_and_empties_again_and_again)
{
    use_host("-t tmpfs -o size=24M", "");
    fill_and_empty_three_times();
}

Test(space, what_was_written_is_committed_after_another_program_fills_the_host)
{
    use_host("-t tmpfs -o size=24M", "");
    sh("seq 500000 >mnt/file; mkdir mnt/dir; touch mnt/dir/{1..500}");
    cr_assert(strstr(sh_try("cat /dev/zero >host/other")->err, "No space left"));
    fill();
    remount();
    sh("seq 500000 | cmp - mnt/file; rm mnt/dir/{1..500} mnt/file");
    unmount();
}

Test(space, a_full_image_allows_what_makes_room)
{
    mount_new("--size 8M", "");
    sh("mkdir mnt/dir; seq 9999 >mnt/file; setfattr -n user.a mnt/file");
    fill();
    int count = 0;
    while (mkdir(text("mnt/%d", count), 0755) == 0)
        count++;
    EQUAL(errno, ENOSPC);
    cr_assert(available_bytes("mnt") < 256 * KIBI);
    sh("chmod 600 mnt/file; setfattr -x user.a mnt/file; rmdir mnt/dir\n"
       "fallocate -p -o 4096 -l 1M mnt/big; truncate -s 1000 mnt/big; seq 500000 >mnt/file");
    unmount();
}

Test(space, a_store_through_a_mapping_that_does_not_fit_fails_msync)
{
    mount_new("--size 8M", "");
    int fd = open_file("mnt/file");
    OK(ftruncate(fd, 9 * MEBI));
    char *map = map_file(fd, 9 * MEBI);
    random_fill(1, 1, map, 9 * MEBI);
    FAILS(ENOSPC, msync(map, 9 * MEBI, MS_SYNC));
}

Test(space, the_room_that_deleting_makes_can_be_used_at_once)
{
    mount_new("--size 8M", "commit=3600");
    for (int round = 0; round < 40; round++) {
        const int files = round % 2 ? 1 : 96;
        for (int i = 0; i < files; i++) {
            int fd = open_file(text("mnt/%d", i));
            write_random(fd, 0, 6 * MEBI / files, 1);
            close(fd);
        }
        for (int i = 0; i < files; i++)
            OK(unlink(text("mnt/%d", i)));
    }
    unmount();
}

Test(space, fallocate_refuses_a_range_that_would_not_fit)
{
    mount_new("--size 8M", "");
    int fd = open_file("mnt/file");
    FAILS(ENOSPC, fallocate(fd, 0, 0, 9 * MEBI));
    EQUAL(stat_of("mnt/file").st_size, 0);
    OK(fallocate(fd, 0, 0, 4 * MEBI));
}

Test(space, df_shows_the_cap_and_follows_use)
{
    mount_new("--size 64M", "");
    const long long total = sh_number("df -B1 --output=size mnt | tail -1"), empty = df_used();
    cr_assert(total <= 64 * MEBI && total > 60 * MEBI);
    sh("head -c 10M /dev/urandom >mnt/file; touch mnt/{1..10}");
    cr_assert(llabs(df_used() - empty - 10 * MEBI) < 128 * KIBI);
    EQUAL(df_used() + available_bytes("mnt"), total);
    EQUAL(sh_number("df --output=iused mnt | tail -1"), 12);
}

Test(space, df_never_promises_more_than_the_host_has)
{
    use_host("-t tmpfs -o size=64M", "--size 1T");
    for (int i = 0; i < 2; i++) {
        cr_assert(llabs(available_bytes("mnt") - available_bytes("host")) < 4 * MEBI);
        sh("head -c 30M /dev/zero >>host/other");
    }
}

Test(space, an_image_starts_small_grows_and_gives_space_back_while_mounted)
{
    mount_new("", "commit=1");
    cr_assert(stat_of("img").st_size < 2 * MEBI);
    sh("head -c 64M /dev/urandom >mnt/big; echo last >mnt/small; sync mnt/big");
    cr_assert(host_bytes() >= 64 * MEBI);
    sh("rm mnt/big; while (($(du -k img | cut -f1) > 3072)); do sleep 0.1; done");
    unmount();
}

/* Space that the host cannot take back must be used again. */
static void write_and_delete_repeatedly(void)
{
    sh("head -c 16M /dev/urandom >data; for i in {1..6}; do\n"
       "    rm -f mnt/file; sync mnt; cp data mnt/file; echo $i >mnt/$i; sync mnt; done");
    remount();
    sh("cmp data mnt/file");
    cr_assert(host_bytes() < 56 * MEBI);
    unmount();
}

Test(space, a_host_without_fallocate_works)
{
    use_host("-t ramfs", "");
    FAILS(EOPNOTSUPP, fallocate(open_file("host/probe"), 0, 0, 1));
    write_and_delete_repeatedly();
}

/* From now on fallocate fails in this process and its children, with any of these mode bits or, if
 * there are none, always. */
static void disable_fallocate(unsigned modes)
{
    skip_unless_root();
    const unsigned low_half = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0;
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_fallocate, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1]) + low_half),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, modes, 0, modes ? 1 : 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EOPNOTSUPP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(code), code}));
}

Test(space, a_host_without_hole_punching_works)
{
    disable_fallocate(FALLOC_FL_PUNCH_HOLE);
    int probe = open_file("probe");
    OK(fallocate(probe, 0, 0, 1));
    FAILS(EOPNOTSUPP, fallocate(probe, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 1));
    mount_new("", "");
    write_and_delete_repeatedly();
}

Test(space, a_host_without_fallocate_fills_and_empties_again_and_again)
{
    disable_fallocate(0);
    use_host("-t tmpfs -o size=24M", "");
    FAILS(EOPNOTSUPP, fallocate(open_file("probe"), 0, 0, 1));
    fill_and_empty_three_times();
}
