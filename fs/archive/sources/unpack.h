/* What the readers of all kinds of archive share. */
#pragma once

#include "archive/sources/archive.h"
#include "archive/sources/input.h"

struct unpack {
    struct job *job;
    const char *name;
    const struct source_archive_options *options;
    struct sink *sink;
    uint64_t entries, file_bytes; /* that have been given to the sink */
    struct input input;
};

/* From a reader: the input is of another kind, and the sink has been given nothing. */
#define UNPACK_OTHER_KIND 1

#define UNPACK_UNMARKED "has no end marker, as from old programs; otherwise it is truncated"
#define UNPACK_ENCRYPTED "is encrypted; unpack the archive first"

/* Stops the job, and returns `err`. `path` is that of the entry at fault, or NULL. A failure of the
 * input is the deeper cause, and is told instead. */
int unpack_fail(struct unpack *unpack, int err, const char *path, const char *cause);

/* The same for any error but 0, where the input or the error's own words may say it all: -EILSEQ is
 * an archive that is truncated or damaged. */
int unpack_check(struct unpack *unpack, int err, const char *path);

/* Stops the job because the archive is only one volume of a set. `remedy` is a command. */
int unpack_refuse_volume(struct unpack *unpack, const char *remedy);

/* Brings a path into an entry's form, or stops the job. */
int unpack_clean_path(struct unpack *unpack, char *path);

int unpack_put(struct unpack *unpack, const struct entry *entry);

/* Finishes the input, and warns if anything but padding follows the offset `end`. */
int unpack_finish(struct unpack *unpack, uint64_t end);

/* For an `end` that is not known. */
#define UNPACK_NO_END UINT64_MAX
