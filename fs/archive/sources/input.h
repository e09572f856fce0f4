/*
 * The bytes of an archive, from a file or a pipe, with any compression undone. That is done here,
 * apart from the reader of the archive, because the reader stops at the archive's end marker and
 * the checksum comes after it.
 *
 * An input is a stream, or seekable. A plain file is seekable from the start.
 */
#pragma once

#include "archive/job.h"
#include "archive/sources/decompress.h"
#include "base/array.h"
#include "base/size.h"

#include <archive.h>

/* Enough to see past the program at the start of a self-extracting archive. */
#define INPUT_HEAD_BYTES MIB
#define INPUT_VIEW_BYTES (256 * KIB)

/* What has passed a point in a stream. */
struct input_tally {
    uint64_t bytes;
    uint64_t content_end; /* of the last byte that was not 0 */
};

/* Start with a zeroed one. */
struct input {
    /* For its users. */
    ARRAY(uint8_t) head; /* the first INPUT_HEAD_BYTES or more, or all that there are */
    bool is_seekable;
    uint64_t size;      /* if it is seekable, or after input_finish */
    uint64_t position;  /* of the next input_read; can be set if it is seekable */
    struct error error; /* why reading failed, which libarchive would obscure; or empty */

    /* After input_finish. */
    bool end_is_sure; /* its compression shows that nothing was cut off */

    struct job *job;
    int fd;
    int copy;      /* a temporary file that stands in for a stream, or -1 */
    int64_t start; /* the archive's offset in the file, or -1 for a pipe */
    bool is_compressed, has_ended, has_trailer;
    struct decompressor decompressor;
    struct archive *filters;            /* undoes any other compression */
    struct input_tally filtered, given; /* into and out of the filters */
    uint64_t buffer_offset;             /* if it is seekable */
    size_t buffered;
    uint8_t buffer[INPUT_VIEW_BYTES];
};

/* Where one of the following fails, `error` or the job has the cause. */

/* `fd` stays open. Call input_close also if this fails. */
int input_open(struct input *input, struct job *job, int fd);

/* Gives the size of the next block, which lasts until the next call; 0 at the end. */
ssize_t input_read(struct input *input, const void **block);

/* Copies a stream to a temporary file. Only before the first input_read. */
int input_make_seekable(struct input *input);

/* Shows `size` bytes, at most INPUT_VIEW_BYTES, until the next call. Returns -EILSEQ with no cause
 * if the input ends before them. A stream is made seekable, unless they are in its head. */
int input_view(struct input *input, uint64_t offset, size_t size, const void **bytes);

/* Verifies the rest of a compressed stream. Also reads a pipe to its end, so that its writer does
 * not fail on the archive's padding. `has_more` tells whether anything but padding follows the
 * offset `end`. It can be called again. */
int input_finish(struct input *input, uint64_t end, bool *has_more);

void input_close(struct input *input);

/* True if the head has this text at the offset. */
bool input_has(const struct input *input, size_t offset, const char *text);

/* True if it starts as a program does, so that an archive may follow anywhere. */
bool input_is_program(const struct input *input);

/* Finds where an archive with this signature could start: at 0, or in a program anywhere in the
 * head. Looks from `*offset` on, and returns false if there is no such place. */
bool input_find(const struct input *input, const char *signature, size_t size, size_t *offset);
