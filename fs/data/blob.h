/* All of a file's bytes, to be stored in one operation. */
#pragma once

#include "core/state.h"

struct inode;

struct blob {
    const uint8_t *data;
    size_t size;
    struct encoded *chunks; /* the first few, compressed before the lock is taken */
    size_t chunk_count;
};

/* Free it also after an error. `data` must outlive it. */
int blob_prepare(struct volume *volume, const void *data, size_t size, struct blob *blob);
void blob_free(struct blob *blob);

/* Within an operation. The file must be empty. */
int blob_store(struct volume *volume, struct inode *inode, const struct blob *blob);
