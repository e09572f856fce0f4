/*
 * What the library's functions share: the handle, and the frame around a call.
 *
 * A writable handle's volume is in STORE_BATCH mode. Changes take the handle's lock, so that a path
 * still leads to the same inode when it is used. Reads take none: they resolve and use a path in
 * one query, or pin its inode.
 */
#pragma once

#include "api/btreefs.h"
#include "api/message.h"
#include "names/path.h"
#include "volume/volume.h"

#include <sys/queue.h>

struct btreefs {
    struct volume *volume;
    char *name;           /* for messages */
    uint64_t snapshot_id; /* the identity of the one that it reads, or 0 */
    bool writable;
    bool forsaken; /* writable, and this is the child of a fork */
    LIST_ENTRY(btreefs) among_open;

    /* For refreshing. `file` is absolute, or NULL if the image is no file. */
    char *file, *snapshot;
    uint64_t cache_bytes;
    atomic_uint open_files;

    pthread_mutex_t changing;
    bool spoiled; /* an import has failed part way; set it under the lock */

    /* A rollback or a discard gives inode numbers to other files, so it cannot run beside a pin. */
    atomic_uint pins;
    atomic_bool rolling_back; /* under the lock */
};

/* Makes a handle, and takes over the volume also if that fails. */
int handle_new(const char *name, struct volume *volume, btreefs **image);

/* Notes what a refresh will need. */
int handle_remember(btreefs *image, const char *file, const struct btreefs_options *options);

void handle_swap_volumes(btreefs *first, btreefs *second);

/* Hands back the volume. Gives NULL for one that belongs to the parent of a fork. */
struct volume *handle_free(btreefs *image);

/* All that follow set the message if they fail. */

/* Returns `err`, with `why` as its cause. */
int handle_refuse(const btreefs *image, int err, const char *why);

/* Begins a call that only reads. `flags` may have those of `allowed`. */
int handle_begin_read(const btreefs *image, unsigned flags, unsigned allowed);

/* Begins a change. If that works, it has taken the lock, and handle_end_change must follow. */
int handle_begin_change(btreefs *image, unsigned flags, unsigned allowed);

/* Releases the lock, and then is handle_end. */
int handle_end_change(btreefs *image, const char *path, int err);

int handle_fail(const btreefs *image, const char *path, int err);

/* Returns the caller's errno for `err`, which may be 0. `path` may be NULL. */
static inline int handle_end(const btreefs *image, const char *path, int err)
{
    return err ? handle_fail(image, path, err) : 0;
}
