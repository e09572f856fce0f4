/* Copies a directory or an archive into a volume. */
#pragma once

#include "archive/source.h"

struct import_options {
    uid_t uid; /* for what has no owner in the source, or with `has_owner` for everything */
    gid_t gid;
    bool has_owner;
    bool has_epoch; /* no time is later than `epoch` */
    time_t epoch;
    bool reproducible;    /* only the tree decides the bytes; needs an epoch, and a new volume */
    unsigned threads;     /* that compress and write, besides the caller's, which reads */
    const char *encoding; /* of the names in a zip; or NULL */
    struct exclusions exclusions;
};

/* The defaults: the caller as owner, a thread for each core, and SOURCE_DATE_EPOCH if it is set. */
int import_options_init(struct import_options *options, struct error *error);

/* Entries for a getopt_long table. */
#define IMPORT_OPTIONS                                                                             \
    {"owner", required_argument, NULL, 'o'}, {"threads", required_argument, NULL, 't'},            \
    {                                                                                              \
        "encoding", required_argument, NULL, 'e'                                                   \
    }

/* Takes the value of one of those. */
int import_take_option(struct import_options *options, int option, const char *text,
                       struct error *error);

/* Leaves out the file that `fd` has open, such as the image. At most two calls. */
int import_exclude(struct import_options *options, int fd);

struct import_source {
    const char *name;
    int fd;
    struct stat status;
};

/* Opens a directory or an archive, or standard input for "-". */
int import_open(struct import_source *source, const char *name, struct error *error);
void import_close(struct import_source *source);

/* Fills the directory `path` of a STORE_BATCH volume, creating it if need be. After an error the
 * volume is fit only for volume_abandon. */
int import_run(const struct import_source *source, struct volume *volume, const char *path,
               const struct import_options *options, struct error *error);
