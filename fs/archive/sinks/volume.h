/*
 * Writes entries to a volume. The source's thread copies them into batches of steps; the pipeline's
 * workers compress them as bundles, and carry out the steps in order. Where the volume compresses,
 * the blocks that this changes are packed.
 */
#pragma once

#include "archive/sink.h"
#include "volume/volume.h"

struct sink_volume_options {
    uid_t uid; /* for what has no owner in the source, or with `has_owner` for everything */
    gid_t gid;
    bool has_owner;
    bool guards_top; /* an existing `path` takes no owner, mode or ACL that would shut `uid` out */
    bool has_epoch;  /* no time is later than `epoch` */
    time_t epoch;
    bool reproducible; /* only the tree decides the bytes; needs an epoch, and a new volume */
    unsigned threads;  /* that compress and write, besides the caller's, which reads */
};

/* Adds to the directory `path` of a STORE_BATCH volume, which nobody else may use meanwhile. */
int sink_to_volume(struct job *job, struct volume *volume, const char *path,
                   const struct sink_volume_options *options, struct sink **sink);
