/*
 * For tests that work inside a mount. In a test's scratch directory the image is "img" and its
 * mount point "mnt":
 *
 *     TestSuite(name, .init = mounted_enter, .fini = mounted_leave);
 *
 * A test that ends with remount() or unmount() also shows that btreefsck finds the image clean.
 */
#pragma once

#include "tests/support/random.h"
#include "tests/support/shell.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Signed, as offsets are. */
#define KIBI 1024LL
#define MEBI (1024 * KIBI)

/* An ordinary user and group, and a prefix that runs a command as them. */
#define USER 65534
#define AS_USER "setpriv --reuid 65534 --regid 65534 --clear-groups "

/* ---- Images and mounts ---- */

/* Enters a scratch directory that holds an empty "mnt", and mounts a default image there. */
void mounted_enter(void);
/* The same, without an image. */
void unmounted_enter(void);
void mounted_leave(void);

/* Creates and mounts "img". The options, which may be "", are added to allow_other,suid,dev. */
void mount_new(const char *mkbtreefs_arguments, const char *options);
void mount_image(const char *options);

/* Unmounts and runs btreefsck. */
void unmount(void);

/* The same, then mounts with the same options, so that nothing comes from the kernel's caches. */
void remount(void);

/* The process that serves "mnt". */
pid_t daemon_pid(void);

/* Returns once the process has ended. */
void await_exit(pid_t pid);

/* Inverts the first byte of every copy of `text` in "img". There must be one. */
void damage_image(const char *text);

/* ---- The test's own process ---- */

/* Makes later system calls as this user and group; 0, 0 returns to root. */
void become(uid_t uid, gid_t gid);

/* Moves into a mount namespace of its own, with a /dev of its own in which anyone may use FUSE, and
 * with the programs in /usr/local/bin. */
void isolate(void);

/* ---- Assertions ---- */

long long checked(long long result, const char *call, const char *file, int line);

/* The result of a system call, which must succeed. */
#define OK(call) checked((call), #call, __FILE__, __LINE__)

#define FAILS(code, call)                                                                          \
    do {                                                                                           \
        const int got_ = (call) < 0 ? errno : 0;                                                   \
        cr_assert(got_ == (code), "%s: '%s', not %s", #call, strerror(got_), #code);               \
    } while (0)

#define EQUAL(actual, expected)                                                                    \
    do {                                                                                           \
        const long long actual_ = (long long)(actual), expected_ = (long long)(expected);          \
        cr_assert(actual_ == expected_, "%s is %lld, not %lld", #actual, actual_, expected_);      \
    } while (0)

/* ---- Files ---- */

/* A formatted string that lasts for a few more calls. */
PRINTF_LIKE(1, 2) const char *text(const char *format, ...);

/* Opens a file for reading and writing, and creates it if need be. */
int open_file(const char *path);
void put_file(const char *path, const char *contents);

/* Does not follow a symlink. */
struct stat stat_of(const char *path);

/* Bytes that do not compress, and depend on nothing but the seed. */
void write_random(int fd, off_t offset, size_t size, uint64_t seed);
void assert_random(int fd, off_t offset, size_t size, uint64_t seed);
void assert_zeros(int fd, off_t offset, size_t size);

/* A shared, writable mapping of the file's start. */
char *map_file(int fd, size_t size);

/* Leaves more stores waiting in a mapping of "mnt/mapped" than the kernel sends at a time: this
 * many bytes that are not zero. */
#define SCATTERED_STORES 5000
void scatter_stores(void);

/* What df shows as used. */
long long df_used(void);

/* Waits for the kernel to let go of deleted files, until at most this much is used. */
void await_used_at_most(long long bytes);

/* Names, types, modes, owners, link counts, times, targets and contents must be the same. */
void assert_same_tree(const char *one, const char *other);
