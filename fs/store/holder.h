/* Finds out who has an image locked, and where they have it mounted. */
#pragma once

#include "base/error.h"
#include "base/mounts.h"
#include "base/process.h"

struct holder {
    pid_t pid; /* 0 if it is on another machine, or hidden from the caller */
    struct process_text command;
    enum {
        HOLDER_UNMOUNTED,
        HOLDER_MOUNTED_HERE,
        HOLDER_MOUNTED_ELSEWHERE
    } place;
    struct mount_info mount;
    pid_t viewer; /* for a mount elsewhere, a process in that namespace */
};

/* Finds a holder of a lock on the file that `fd` has open: `image`, or one of its aliases. If
 * `writer`, it passes over readers. */
void holder_find(int fd, const struct stat *image, bool writer, struct holder *holder);

/* Says why the image cannot be had, and returns -EBUSY. */
int holder_explain(const struct holder *holder, struct error *error);

/* Finds the writer of the image at `path`, if it has one. */
bool holder_find_writer(const char *path, struct holder *holder);

/* Opens the root directory of the holder's mount. Returns a descriptor or a negative errno. */
int holder_open_mount(const struct holder *holder);
