/* Compresses the bytes of an archive, and writes them to standard output or to a new file, which
 * gets its name only when it is complete. */
#pragma once

#include "archive/job.h"
#include "format/layout.h"
#include "store/staging.h"

#include <archive.h>
#include <zstd.h>

/* Start with a zeroed one. */
struct output {
    const char *name; /* for messages */
    struct job *job;
    struct archive *filter; /* compresses, and gathers small writes */
    ZSTD_CStream *zstd;     /* libarchive's would have no checksum */
    struct staging staging;
    bool is_file, abandoned;
    uint8_t packed[CHUNK_BYTES];
};

/* Each of these stops the job if it fails. */

/* `filter` is an ARCHIVE_FILTER code, and `path` may be "-". Call output_close also if this fails.
 */
int output_open(struct output *output, struct job *job, const char *path, int filter);

int output_write(struct output *output, const void *bytes, size_t size);

/* Completes the result if `err` is 0. Returns the outcome. */
int output_close(struct output *output, int err);
