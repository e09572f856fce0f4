/*
 * The places that entries can come from. Each function gives all of them to `sink`. Directories and
 * volumes are walked parents first, with each directory's names and each file's xattrs in byte
 * order.
 */
#pragma once

#include "archive/sink.h"
#include "volume/attr.h"

/* Files to leave out, by device and inode number. */
struct exclusions {
    struct stat files[2];
    size_t count;
};

bool exclusions_have(const struct exclusions *exclusions, const struct stat *file);

/* In these two `name` is what messages call the source, and `fd` stays open. */
int source_directory(struct job *job, const char *name, int fd, const struct exclusions *exclusions,
                     struct sink *sink);
/* `encoding` is that of the names in a zip, or NULL. */
int source_archive(struct job *job, const char *name, int fd, const char *encoding,
                   struct sink *sink);

/* Gives the tree under `top`; or, if that is not a directory, the one entry `name`. */
int source_volume(struct job *job, struct volume *volume, const struct node_attr *top,
                  const char *name, struct sink *sink);
