/*
 * What glibc has gained since 2.28, the oldest that btreefs builds with. Include this, and call
 * these by their usual names:
 *
 *     closefrom, getdents64, gettid
 *     syscall(SYS_pidfd_open, ...) and syscall(SYS_close_range, ...), where ENOSYS is to be
 * expected
 */
#pragma once

#include <dirent.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Since Linux 5.1, a new call has one number on all architectures but Alpha and MIPS. */
#if !defined(__alpha__) && !defined(__mips__)
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#endif

/* Closes the calling thread's descriptors from `first` up. It allocates nothing, so it is safe
 * after fork. glibc's own aborts on a kernel before 5.9 if /proc is not mounted. */
void libc_closefrom(int first);
#define closefrom libc_closefrom

#if !__GLIBC_PREREQ(2, 30)
#define getdents64(fd, buffer, size) ((ssize_t)syscall(SYS_getdents64, fd, buffer, size))
#define gettid() ((pid_t)syscall(SYS_gettid))
#endif
