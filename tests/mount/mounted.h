/*
 * For tests that work inside a mount. In a test's scratch directory the image is "img" and its
 * mount point "mnt":
 *
 *     TestSuite(name, .init = mounted_enter, .fini = mounted_leave);
 *
 * A test that ends with remount() or unmount() also shows that btreefsck finds the image clean.
 */
#pragma once

#include "tests/mount/files.h"
#include "tests/mount/process.h"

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

/* Leaves more stores waiting in a mapping of "mnt/mapped" than the kernel sends at a time: this
 * many bytes that are not zero. */
#define SCATTERED_STORES 5000
void scatter_stores(void);

/* Creates more files in "mnt" than the kernel writes back at a time, and maps a page of each. */
#define MANY_FILES 400
char **map_many_files(void);
void store_in_many_files(char **maps, char byte);

/* `dir` holds those files, or copies of them. */
void assert_stored_in_many_files(const char *dir, char byte);

/* What df shows as used. */
long long df_used(void);

/* Waits for the kernel to let go of deleted files, until at most this much is used. */
void await_used_at_most(long long bytes);
