/* Feeds libarchive from a file or a pipe. */
#pragma once

#include "archive/job.h"

#include <archive.h>

struct input {
    int fd;
    int copy;      /* a temporary file that stands in for a pipe, or -1 */
    int64_t start; /* the archive's offset in the file, or -1 for a pipe */
    size_t ahead;  /* bytes in `buffer` that libarchive has not been given yet */
    char buffer[256 * 1024];
};

/* Opens `archive` on `fd`. Returns -EILSEQ if libarchive has the cause. Call input_close either
 * way.
 */
int input_open(struct input *input, struct job *job, int fd, struct archive *archive);

/* Reads a pipe to its end, so that its writer does not fail on the archive's padding. */
void input_drain(struct input *input);

void input_close(struct input *input);
