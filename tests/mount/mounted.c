#include "tests/mount/mounted.h"

#include "base/exit_status.h"

#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>

#define PATIENCE_MS 120000
#define TEST_SECONDS 600

static char last_options[256];

void unmounted_enter(void)
{
    alarm(TEST_SECONDS); /* a mount that hangs must not hang the suite */
    scratch_enter();
    sh("skip_unless_fuse");
    OK(mkdir("mnt", 0755));
}

void mounted_enter(void)
{
    unmounted_enter();
    mount_new("", "");
}

void mounted_leave(void)
{
    if (skip_is_root())
        become(0, 0);
    scratch_leave();
}

void mount_new(const char *mkbtreefs_arguments, const char *options)
{
    sh("mkbtreefs %s img", mkbtreefs_arguments);
    mount_image(options);
}

void mount_image(const char *options)
{
    snprintf(last_options, sizeof last_options, "%s", options);
    sh("btreefs -o %s,%s img mnt", skip_is_root() ? "allow_other,suid,dev" : "rw", options);
}

void unmount(void)
{
    sh("btreefsctl umount mnt; btreefsck img");
}

void remount(void)
{
    unmount();
    mount_image(text("%s", last_options));
}

pid_t daemon_pid(void)
{
    struct mount_info mount;
    struct ucred peer;
    EQUAL(mounts_find_point("mnt", &mount), 0);
    int fd = OK(exit_status_connect(&mount));
    OK(getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}));
    close(fd);
    cr_assert(peer.pid > 1);
    return peer.pid;
}

void await_exit(pid_t pid)
{
    int fd = (int)syscall(SYS_pidfd_open, pid, 0);
    if (fd < 0) {
        EQUAL(errno, ESRCH);
        return;
    }
    EQUAL(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS), 1);
    close(fd);
}

void scatter_stores(void)
{
    const off_t stride = 8 * KIBI, size = SCATTERED_STORES * stride;
    int fd = open_file("mnt/mapped");
    OK(ftruncate(fd, size));
    char *map = map_file(fd, size);
    close(fd);
    /* A child that inherited the mapping would write it back by ending. */
    OK(madvise(map, size, MADV_DONTFORK));
    for (off_t at = 0; at < size; at += stride)
        map[at] = 'x';
}

char **map_many_files(void)
{
    static char *maps[MANY_FILES];
    for (int i = 0; i < MANY_FILES; i++) {
        int fd = open_file(text("mnt/many-%d", i));
        OK(ftruncate(fd, 4 * KIBI));
        maps[i] = map_file(fd, 4 * KIBI);
        OK(madvise(maps[i], 4 * KIBI, MADV_DONTFORK));
        close(fd);
    }
    return maps;
}

void store_in_many_files(char **maps, char byte)
{
    for (int i = 0; i < MANY_FILES; i++)
        maps[i][0] = byte;
}

void assert_stored_in_many_files(const char *dir, char byte)
{
    EQUAL(sh_number("cat %s/many-* | tr -cd %c | wc -c", dir, byte), MANY_FILES);
}

long long df_used(void)
{
    struct statvfs space;
    OK(statvfs("mnt", &space));
    return (long long)(space.f_blocks - space.f_bfree) * (long long)space.f_frsize;
}

void await_used_at_most(long long bytes)
{
    for (int waited = 0; df_used() > bytes && waited < PATIENCE_MS / 4; waited += 10)
        usleep(10000);
    cr_assert(df_used() <= bytes, "%lld bytes are in use, over %lld", df_used(), bytes);
}
