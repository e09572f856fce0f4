/* The places that entries can be written to. A negative result means that the job has stopped. */
#pragma once

#include "archive/entry.h"
#include "archive/job.h"
#include "volume/volume.h"

/* From `put`: the sink has reported why it does not hold this entry, and can take the next. */
#define SINK_LEFT_OUT 1

struct sink {
    int (*put)(struct sink *sink, const struct entry *entry);
    /* After all that a directory holds. NULL if the sink takes entries in any order. */
    int (*leave)(struct sink *sink, const struct entry *directory);
    /* Completes the result if `err` is 0, and frees the sink. Returns the job's outcome. */
    int (*close)(struct sink *sink, int err);
    bool lacks_links; /* it needs a copy for each name of a file */
};

struct import_options;

/* Adds to the directory `path` of a STORE_BATCH volume, which nobody else may use meanwhile. */
int sink_to_volume(struct job *job, struct volume *volume, const char *path,
                   const struct import_options *options, struct sink **sink);

/* The next two need entries in the order of a walk, and contents that can be read twice. */

/* Creates the directory `path` if need be. For a `whole_tree` it has to be empty. */
int sink_to_directory(struct job *job, const char *path, bool whole_tree, struct sink **sink);

/* Creates the archive `path`, or writes tar to standard output for "-". */
int sink_to_archive(struct job *job, const char *path, struct sink **sink);

/* True for "-", and for a name whose suffix is that of an archive. */
bool sink_is_archive(const char *path);
