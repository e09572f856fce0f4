#include "tests/mount/mounted.h"

#include "base/farewell.h"

#include <grp.h>
#include <mntent.h>
#include <poll.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>

#define PATIENCE_MS 120000
#define TEST_SECONDS 600

static char last_options[256];

void unmounted_enter(void)
{
    cr_assert(geteuid() == 0, "the mount tests need root");
    alarm(TEST_SECONDS); /* a mount that hangs must not hang the suite */
    scratch_enter();
    OK(mkdir("mnt", 0755));
}

void mounted_enter(void)
{
    unmounted_enter();
    mount_new("", "");
}

void mounted_leave(void)
{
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
    sh("btreefs -o allow_other,suid,dev,%s img mnt", options);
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
    int fd = OK(farewell_connect(&mount));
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

void damage_image(const char *text)
{
    int fd = open_file("img"), count = 0;
    size_t size = stat_of("img").st_size;
    char *image = map_file(fd, size);
    for (char *at = image; (at = memmem(at, image + size - at, text, strlen(text))); count++)
        *at++ ^= -1;
    cr_assert(count > 0, "the image does not hold '%s'", text);
    munmap(image, size);
    close(fd);
}

void become(uid_t uid, gid_t gid)
{
    cr_assert(seteuid(0) == 0 && setgroups(0, NULL) == 0 && setegid(gid) == 0 && seteuid(uid) == 0);
}

/* A copy of another test's mount would keep its daemon running after that test has unmounted. */
static void drop_copied_mounts(void)
{
    char *own = getcwd(NULL, 0);
    for (bool dropped = true; dropped;) {
        dropped = false;
        FILE *table = setmntent("/proc/self/mounts", "re");
        for (struct mntent *entry; (entry = getmntent(table));)
            if (strncmp(entry->mnt_dir, own, strlen(entry->mnt_dir)) != 0 &&
                (strncmp(entry->mnt_type, "fuse", 4) == 0 ||
                 strstr(entry->mnt_dir, "/btreefs-test-")))
                dropped |= umount2(entry->mnt_dir, MNT_DETACH) == 0;
        endmntent(table);
    }
    free(own);
}

void isolate(void)
{
    OK(unshare(CLONE_NEWNS));
    OK(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
    drop_copied_mounts();
    sh("mkdir dev bin; mount -t tmpfs -o mode=755 dev dev\n"
       "cp -a /dev/{null,zero,urandom,fuse} dev; chmod 666 dev/fuse; ln -s /proc/self/fd dev/fd\n"
       "install \"$BTREEFS_BIN\"/* bin");
    OK(mount("dev", "/dev", NULL, MS_MOVE, NULL));
    OK(mount("bin", "/usr/local/bin", NULL, MS_BIND, NULL));
    setenv("PATH", "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin", 1);
}

long long checked(long long result, const char *call, const char *file, int line)
{
    /* Criterion reports every assertion to its runner, which is slow in a long loop. */
    if (result < 0)
        cr_assert_fail("%s:%d: %s: %s", file, line, call, strerror(errno));
    return result;
}

const char *text(const char *format, ...)
{
    static char ring[8][8192];
    static unsigned next;
    char *result = ring[next++ % COUNT_OF(ring)];
    va_list args;
    va_start(args, format);
    vsnprintf(result, sizeof ring[0], format, args);
    va_end(args);
    return result;
}

int open_file(const char *path)
{
    return OK(open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0644));
}

void put_file(const char *path, const char *contents)
{
    int fd = OK(creat(path, 0644));
    EQUAL(write(fd, contents, strlen(contents)), strlen(contents));
    OK(close(fd));
}

struct stat stat_of(const char *path)
{
    struct stat status;
    OK(lstat(path, &status));
    return status;
}

void write_random(int fd, off_t offset, size_t size, uint64_t seed)
{
    char *bytes = malloc(size);
    random_fill(seed, 1, bytes, size);
    ssize_t written = OK(pwrite(fd, bytes, size, offset));
    free(bytes);
    EQUAL(written, size);
}

/* Frees `expected`. */
static void assert_bytes(int fd, off_t offset, size_t size, char *expected)
{
    char *found = malloc(size);
    bool same = pread(fd, found, size, offset) == (ssize_t)size && !memcmp(found, expected, size);
    free(found);
    free(expected);
    cr_assert(same, "the %zu bytes at %jd are wrong", size, (intmax_t)offset);
}

void assert_random(int fd, off_t offset, size_t size, uint64_t seed)
{
    char *expected = malloc(size);
    random_fill(seed, 1, expected, size);
    assert_bytes(fd, offset, size, expected);
}

void assert_zeros(int fd, off_t offset, size_t size)
{
    assert_bytes(fd, offset, size, calloc(1, size));
}

char *map_file(int fd, size_t size)
{
    char *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    cr_assert(map != MAP_FAILED, "mmap: %s", strerror(errno));
    return map;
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

void assert_same_tree(const char *one, const char *other)
{
    sh("describe() { (cd \"$1\"; find . -printf '%%p %%y %%m %%U:%%G %%n %%T@ %%l\\n' | sort\n"
       "    find . -type f -print0 | sort -z | xargs -0r cksum) }\n"
       "describe '%s' >one.list; describe '%s' >other.list; diff one.list other.list",
       one, other);
}
