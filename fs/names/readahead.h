/*
 * Programs that read a whole tree take each directory's files in the order of its listing. So while
 * one is busy with a file, the start of the next can be decompressed.
 */
#pragma once

#include "core/state.h"
#include "inode/id.h"

struct readahead {
    _Atomic inode_id guess; /* at the next file to be read */
    atomic_uint trust;
};

/* Says that `id` has been read to its end, so that the next file can be got ready. */
void readahead_next_file(struct volume *volume, inode_id id);
