/*
 * What passes between a source of files (sources/) and a sink for them (sinks/). fs/transfer
 * joins one to the other. Directories and volumes are walked parents first, with each directory's
 * names and each file's xattrs in byte order.
 */
#pragma once

#include "archive/xattrs.h"
#include "format/layout.h"

#include <sys/stat.h>

/* The data of a regular file. */
struct contents {
    /*
     * Reads the first chunk at or after `*offset`, a multiple of CHUNK_BYTES, that is not wholly a
     * hole. Sets `*offset` to its start and `*size` to its length, which is 0 at the end.
     */
    int (*read)(struct contents *contents, uint8_t *chunk, uint64_t *offset, size_t *size);
};

struct entry {
    const char *path;   /* as "a/b", without "." or ".."; "" for the top directory */
    const char *link;   /* for a hard link, the path of an earlier entry; otherwise NULL */
    const char *target; /* of a symlink */
    mode_t mode;
    int64_t uid, gid; /* ID_UNKNOWN if the source has none */
    dev_t device;
    struct timespec times[2]; /* access and modification */
    uint64_t inode, links;
    xattr_list xattrs;

    struct contents *contents; /* NULL unless it is a regular file that comes with its data */
    uint64_t size;             /* the contents can go on beyond it, if they come from a zip */
    bool sparse;               /* its pages of zeros are to be holes */
};

#define ID_UNKNOWN INT64_MIN

/* Starts an entry with what `status` says. */
struct entry entry_from_stat(const char *path, const struct stat *status);

/* The last component of a path. */
const char *entry_name(const char *path);

/* Rewrites a path in place into the form above. Returns -EINVAL if it holds "..". */
int entry_clean_path(char *path);

/* Moves `*at` to the next bytes of a chunk that need storing, and returns how many they are. */
size_t entry_next_run(const uint8_t *chunk, size_t size, bool sparse, size_t *at);

/* Reads all of an entry's contents through `chunk`, and calls `take` for each run that needs
 * storing. */
int entry_each_run(const struct entry *entry, uint8_t *chunk,
                   int (*take)(void *context, uint64_t offset, const uint8_t *bytes, size_t size),
                   void *context);
