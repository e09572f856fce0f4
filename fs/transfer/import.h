/* Copies a directory or an archive into a volume. */
#pragma once

#include "archive/sinks/volume.h"
#include "archive/sources/archive.h"
#include "archive/sources/exclusions.h"

struct import_options {
    struct sink_volume_options sink;
    struct source_archive_options archive;
    struct exclusions exclusions;
    struct observer observer;
};

/* The defaults: the caller as owner, a thread for each core, and SOURCE_DATE_EPOCH if it is set. */
int import_options_init(struct import_options *options, struct error *error);

void import_options_free(struct import_options *options);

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

/* import_run for an image that the user already has on the host. That is left out of the source,
 * and unless root or with an owner given, the user is not shut out of `path`. */
int import_add(const struct import_source *source, struct volume *volume, const char *path,
               const struct import_options *options, struct error *error);
