/*
 * Keeps extended attributes that Linux cannot use out of a volume or a directory. Archives from
 * other systems have them, as do network filesystems and older images. No program could read, copy
 * or remove them.
 */
#pragma once

#include "archive/entry.h"
#include "archive/job.h"

/* A zeroed one is ready. */
struct sieve {
    xattr_list kept;
    xattr_list told; /* the names that it has warned of */
    size_t told_count;
};

/* Takes those attributes out of the entry, with a warning for each name. The entry's list is then
 * the sieve's, and lasts until the next call. */
int sieve_apply(struct sieve *sieve, struct job *job, struct entry *entry);

void sieve_free(struct sieve *sieve);
