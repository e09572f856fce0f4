/* What survives a killed daemon, when the image is written, and what damage looks like. */
#include "tests/mount/mounted.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define KILLS 100
#define WRITERS 3
#define MAX_FILE (200 * KIBI)

TestSuite(durability, .init = unmounted_enter, .fini = mounted_leave);

static void kill_daemon(void)
{
    const pid_t daemon = daemon_pid();
    OK(kill(daemon, SIGKILL));
    await_exit(daemon);
    sh("umount -l mnt");
}

static size_t size_of_file(unsigned number)
{
    return 1 + number * 2654435761U % (number % 4 ? 6000 : MAX_FILE);
}

static const char *path_of_file(unsigned writer, unsigned number)
{
    return text("mnt/%u/%u", writer, number);
}

/* In a child: adds files, and counts each once fsync has returned, until the mount fails. Between
 * them it overwrites and deletes, so that the image reuses space. */
static void write_until_failure(unsigned writer, atomic_uint *synced)
{
    static char bytes[MAX_FILE];
    int dir = open(text("mnt/%u", writer), O_DIRECTORY);
    for (;; ++*synced) {
        const size_t size = size_of_file(*synced);
        random_fill(*synced * WRITERS + writer, 1, bytes, size);
        int fd = openat(dir, "new", O_WRONLY | O_CREAT | O_TRUNC, 0644);
        if (write(fd, bytes, size) != (ssize_t)size ||
            renameat(dir, "new", dir, text("%u", *synced)) != 0 || fsync(fd) != 0)
            _exit(0);
        close(fd);
        fd = openat(dir, "scratch", O_WRONLY | O_CREAT, 0644);
        if (*synced % 3 == 0)
            unlinkat(dir, "scratch", 0);
        if (pwrite(fd, bytes, sizeof bytes, (off_t)size) < 0) {
            ++*synced;
            _exit(0);
        }
        close(fd);
    }
}

static void assert_files(unsigned writer, unsigned first, unsigned end)
{
    for (unsigned number = first; number < end; number++) {
        int fd = OK(open(path_of_file(writer, number), O_RDONLY));
        assert_random(fd, 0, size_of_file(number), number * WRITERS + writer);
        close(fd);
    }
}

Test(durability, a_hundred_kills_under_load_lose_no_fsynced_file)
{
    atomic_uint *synced = mmap(NULL, WRITERS * sizeof *synced, PROT_READ | PROT_WRITE,
                               MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    mount_new("--max-keys 5", "");
    sh("mkdir mnt/{0..%d}; sync mnt", WRITERS - 1);
    for (unsigned round = 0; round < KILLS; round++) {
        unsigned first[WRITERS];
        pid_t writers[WRITERS];
        for (unsigned i = 0; i < WRITERS; i++) {
            first[i] = synced[i];
            if ((writers[i] = OK(fork())) == 0)
                write_until_failure(i, &synced[i]);
        }
        while (synced[round % WRITERS] == first[round % WRITERS]) {
            cr_assert(waitpid(-1, NULL, WNOHANG) == 0, "a writer failed before the kill");
            usleep(1000);
        }
        usleep(round * 7919 % 20000);
        kill_daemon();
        for (unsigned i = 0; i < WRITERS; i++)
            OK(waitpid(writers[i], NULL, 0));
        sh("btreefsck --metadata-only img");
        mount_image("");
        for (unsigned i = 0; i < WRITERS; i++)
            assert_files(i, first[i], synced[i]);
    }
    remount();
    for (unsigned i = 0; i < WRITERS; i++)
        assert_files(i, 0, synced[i]);
}

Test(durability, a_kill_ends_a_daemon_that_is_waiting_for_mapped_pages)
{
    const off_t size = 256 * MEBI;
    for (int round = 0; round < 20; round++) {
        mount_new("--force", "");
        int fd = open_file("mnt/file");
        OK(ftruncate(fd, size));
        char *map = map_file(fd, size);
        const pid_t seeker = OK(fork());
        if (seeker == 0) /* a fault on the dead mount should leave no core file */
            signal(SIGBUS, _exit);
        for (off_t at = 0; seeker == 0; at += 4 * KIBI) {
            map[at % size] = 'x';
            if (lseek(fd, at % size, SEEK_DATA) < 0)
                _exit(0);
        }
        munmap(map, size);
        close(fd);
        usleep(20000);
        kill_daemon();
        OK(kill(seeker, SIGKILL));
        OK(waitpid(seeker, NULL, 0));
    }
    sh("btreefsck img");
}

Test(durability, each_way_to_sync_survives_a_kill)
{
    static const char *const ways[][2] = {
        {"", "echo $n >mnt/file; sync mnt/file"},
        {"", "echo $n >mnt/file; sync --data mnt/file"},
        {"", "echo $n >mnt/new; mv mnt/new mnt/file; sync mnt"},
        {"", "echo $n | dd of=mnt/file oflag=sync"},
        {"", "echo $n | dd of=mnt/file oflag=dsync"},
        {"", "printf %512s $n | dd of=mnt/file iflag=fullblock oflag=direct,dsync"},
        {"sync", "echo $n >mnt/file"},
        {"sync", "echo ${n}0 >mnt/file; truncate -s 1 mnt/file"},
        {"sync", "echo ${n}0 >mnt/file; fallocate -p -o 1 -l 1 mnt/file"},
        {"dirsync", "echo $n >mnt/new; mv mnt/new mnt/file"},
    };
    sh("mkbtreefs img");
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        mount_image(text("commit=3600,%s", ways[i][0]));
        sh("n=%zu; %s", i, ways[i][1]);
        kill_daemon();
        EQUAL(sh_number("btreefsctl cat img file"), i);
    }
}

Test(durability, msync_survives_a_kill)
{
    mount_new("", "commit=3600");
    put_file("mnt/file", "old");
    char *map = map_file(open_file("mnt/file"), 3);
    memcpy(map, "new", 3);
    OK(msync(map, 3, MS_SYNC));
    kill_daemon();
    sh_prints("new", "btreefsctl cat img file");
}

Test(durability, the_timer_commits_what_nobody_synced)
{
    mount_new("", "commit=1");
    sh("touch mnt/file; until cp img copy; btreefsctl cat copy file; do sleep 0.1; done");
    kill_daemon();
    sh_prints("file", "btreefsctl ls img");
}

Test(durability, a_low_stack_limit_does_not_cost_a_commit_that_compresses)
{
    sh("mkbtreefs --compress zstd img; (ulimit -S -s 128; btreefs -o commit=1 img mnt)\n"
       "seq 20000 | tee source >mnt/timed\n"
       "until cp img copy; btreefsctl cat copy timed | cmp - source; do ls mnt; sleep 0.1; done\n"
       "seq 20000 >mnt/last; btreefsctl umount mnt; btreefsctl cat img last | cmp - source");
}

Test(durability, a_file_that_was_open_and_unlinked_at_a_kill_is_freed_by_the_next_mount)
{
    mount_new("", "");
    const long long empty = df_used();
    int fd = open_file("mnt/file");
    write_random(fd, 0, 4 * MEBI, 1);
    OK(unlink("mnt/file"));
    OK(fsync(fd));
    kill_daemon();
    sh("btreefsck img");
    mount_image("");
    EQUAL(df_used(), empty);
}

Test(durability, an_idle_mount_writes_nothing_and_never_wakes)
{
    mount_new("", "commit=1");
    sh("seq 99999 >mnt/file; mkdir mnt/dir; rm -r mnt/dir");
    /* Two commit periods without a change of any counter; a daemon that ticked would have none. */
    sh("cd /proc/%d; counters() { cat io task/*/status | grep -E 'wchar|ctxt_switches'; }\n"
       "for try in {1..10}; do before=$(counters); sleep 2.2\n"
       "    [[ $(counters) != \"$before\" ]] || exit 0; done; exit 1",
       daemon_pid());
    sh("state() { cksum img; stat -c %%y img; }; state >before\n"
       "dd if=mnt/file iflag=direct bs=1M of=/dev/null; ls -lR mnt; df mnt; sync mnt; sleep 1.5\n"
       "state | diff - before");
}

Test(durability, a_bad_data_block_gives_eio_and_the_rest_stays_readable)
{
    mount_new("", "");
    int fd = open_file("mnt/file");
    write_random(fd, 0, MEBI, 1);
    OK(pwrite(fd, "the damaged part", 16, MEBI));
    write_random(fd, MEBI + 4 * KIBI, MEBI, 2);
    close(fd);
    sh("seq 9999 >mnt/other");
    unmount();
    sh("spoil img 'the damaged part'");
    mount_image("");

    fd = open_file("mnt/file");
    assert_random(fd, 0, MEBI, 1);
    FAILS(EIO, pread(fd, (char[1]){0}, 1, MEBI + 100));
    assert_random(fd, MEBI + 4 * KIBI, MEBI, 2);
    close(fd);
    sh("seq 9999 | cmp - mnt/other; btreefsctl umount mnt");
    const struct outcome *check = sh_try("btreefsck img");
    cr_assert(check->status == 4 && strstr(check->out, "/file"), "%s", check->out);
    mount_image("");
    OK(unlink("mnt/file"));
    unmount();
}

Test(durability, a_bad_directory_block_gives_eio_and_the_rest_stays_usable)
{
    mount_new("", "");
    sh("mkdir mnt/bad mnt/good; touch mnt/bad/the-damaged-name; echo fine >mnt/good/file");
    unmount();
    sh("spoil img 'the-damaged-name'");
    mount_image("");
    FAILS(EIO, access("mnt/bad/the-damaged-name", F_OK));
    FAILS(EIO, mkdir("mnt/bad/new", 0755));
    sh_refused(2, "Input/output error", "ls mnt/bad");
    sh_prints("fine", "cp mnt/good/file mnt/copy; btreefsctl umount mnt; btreefsctl cat img copy");
}

Test(durability, an_image_whose_first_4_kib_are_gone_mounts_with_everything)
{
    mount_new("", "");
    sh("echo kept >mnt/file");
    unmount();
    sh("dd if=/dev/zero of=img bs=4K count=1 conv=notrunc");
    mount_image("");
    sh_prints("kept", "cat mnt/file");
    unmount();
}
