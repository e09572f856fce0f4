/*
 * Feeds libarchive from a file or a pipe. Compression is undone here, apart from the reader of the
 * archive, because that stops at the archive's end marker and the checksum comes after it.
 */
#pragma once

#include "archive/job.h"
#include "archive/sources/gunzip.h"

#include <archive.h>

/* Start with a zeroed one. */
struct input {
    struct job *job;
    int fd;
    int copy;      /* a temporary file that stands in for a pipe, or -1 */
    int64_t start; /* the archive's offset in the file, or -1 for a pipe */
    size_t ahead;  /* bytes in `buffer` that have not been passed on yet */
    bool is_gzip, is_compressed, filters_ended;
    bool direct;                  /* libarchive reads the file itself, and may seek */
    uint64_t passed, content_end; /* bytes passed on, and the end of the last that was not 0 */
    struct gunzip gunzip;
    struct archive *filters; /* undoes any other compression */
    struct error error;      /* why reading failed, which libarchive would obscure; or empty */
    char buffer[256 * 1024];
};

/* From input_open: the archive has no entries, and has not been opened. */
#define INPUT_EMPTY 1

/* Opens `archive` on `fd`. Returns -EILSEQ if it or `error` has the cause. Call input_close either
 * way. */
int input_open(struct input *input, struct job *job, int fd, struct archive *archive);

/* Verifies the rest of a compressed stream, and returns -EILSEQ as above. Also reads a pipe to its
 * end, so that its writer does not fail on the archive's padding. `has_more` tells whether anything
 * but padding follows the offset `end`. */
int input_finish(struct input *input, uint64_t end, bool *has_more);

void input_close(struct input *input);
