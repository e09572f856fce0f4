#include "archive/sources/input.h"

#include "archive/scratch.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Enough to tell the compression by. */
#define MAGIC_BYTES 512U

/* Keeps the first cause, which is the deepest. */
static int fail(struct input *input, int err)
{
    const char *cause = err == -EILSEQ  ? "the compressed data is truncated or damaged"
                        : err == -EFBIG ? "the window of its compression is too large"
                                        : error_text(err);
    return input->error.text[0] ? err : ERROR_SET(&input->error, err, "%s", cause);
}

static void count(struct input_tally *tally, const uint8_t *block, size_t size)
{
    size_t end = size;
    while (end > 0 && block[end - 1] == 0)
        end--;
    if (end > 0)
        tally->content_end = tally->bytes + end;
    tally->bytes += size;
}

/* ---- As a stream: from the file, through the decompressor, through libarchive's filters ---- */

static ssize_t read_more(struct input *input)
{
    for (;;) {
        TRY(job_advance(input->job, 0, 0));
        ssize_t got = read(input->fd, input->buffer + input->buffered,
                           sizeof input->buffer - input->buffered);
        if (got >= 0 || errno != EINTR)
            return got >= 0 ? got : last_error();
    }
}

static ssize_t read_stored(void *context, const void **block)
{
    struct input *input = context;
    ssize_t got = input->buffered ? (ssize_t)input->buffered : read_more(input);
    input->buffered = 0;
    *block = input->buffer;
    return got;
}

static la_ssize_t feed_filters(struct archive *archive, void *context, const void **block)
{
    (void)archive;
    struct input *input = context;
    ssize_t got = input->decompressor.method ? decompress_read(&input->decompressor, block)
                                             : read_stored(input, block);
    if (got < 0) {
        fail(input, (int)got);
        return ARCHIVE_FATAL;
    }
    count(&input->filtered, *block, (size_t)got);
    return got;
}

static ssize_t read_filtered(struct input *input, const void **block)
{
    size_t size = 0;
    la_int64_t offset;
    *block = input->buffer;
    if (input->error.text[0])
        return -EILSEQ;
    int result = input->has_ended ? ARCHIVE_EOF
                                  : archive_read_data_block(input->filters, block, &size, &offset);
    if (result < ARCHIVE_OK)
        return fail(input, -EILSEQ);
    input->has_ended = result == ARCHIVE_EOF;
    count(&input->given, *block, size);
    return (ssize_t)size;
}

static int detect_compression(struct input *input)
{
    if (input->start < 0)
        fcntl(input->fd, F_SETPIPE_SZ, (int)sizeof input->buffer); /* only saves time */
    for (ssize_t got = 1; got > 0 && input->buffered < MAGIC_BYTES; input->buffered += (size_t)got)
        if ((got = read_more(input)) < 0)
            return fail(input, (int)got);
    input->decompressor.method = decompress_detect(input->buffer, input->buffered);
    input->decompressor.read = read_stored;
    input->decompressor.context = input;
    return 0;
}

static int open_filters(struct input *input)
{
    struct archive *filters = input->filters = archive_read_new();
    if (!filters)
        return fail(input, -ENOMEM);
    archive_read_support_filter_all(filters);
    archive_read_support_format_raw(filters);
    archive_read_support_format_empty(filters);
    archive_clear_error(filters);
    struct archive_entry *header;
    int result = archive_read_open(filters, input, NULL, feed_filters, NULL);
    if (result == ARCHIVE_OK)
        result = archive_read_next_header(filters, &header);
    input->has_ended = result == ARCHIVE_EOF;
    input->is_compressed = input->decompressor.method || archive_filter_count(filters) > 1;
    if (result >= ARCHIVE_OK)
        return 0;
    /* This names a decompressor that is not installed. */
    const char *text = archive_error_string(filters);
    if (text && strstr(text, "program") && !input->error.text[0])
        error_format(&input->error, "%s", text);
    return fail(input, -EILSEQ);
}

static int read_head(struct input *input)
{
    const void *block;
    ssize_t got;
    /* An error comes again when the reader gets there, and can name the entry. */
    while (input->head.count < INPUT_HEAD_BYTES && (got = read_filtered(input, &block)) > 0) {
        if (ARRAY_RESERVE(&input->head, (size_t)got) != 0)
            return fail(input, -ENOMEM);
        memcpy(input->head.items + input->head.count, block, (size_t)got);
        input->head.count += (size_t)got;
    }
    return input->job->stopped ? -EINTR : 0;
}

/* These formats have no end that could be missed. */
static bool filter_marks_end(struct archive *filters)
{
    const int code = archive_filter_code(filters, 0);
    return code == ARCHIVE_FILTER_XZ || code == ARCHIVE_FILTER_BZIP2 ||
           code == ARCHIVE_FILTER_LZIP || code == ARCHIVE_FILTER_LZMA || code == ARCHIVE_FILTER_LZ4;
}

static int drain_stream(struct input *input)
{
    struct stat status;
    const bool is_pipe = fstat(input->fd, &status) == 0 && S_ISFIFO(status.st_mode);
    const void *block;
    if (!input->is_compressed && !is_pipe) /* a device, which may have no end */
        return input->error.text[0] ? -EILSEQ : 0;
    while (!input->has_ended)
        if (read_filtered(input, &block) < 0)
            return -EILSEQ;
    while (feed_filters(NULL, input, &block) > 0)
        continue;
    while (is_pipe && read_more(input) > 0)
        continue;
    input->has_trailer =
        input->decompressor.has_trailer ||
        input->filtered.content_end > (uint64_t)archive_filter_bytes(input->filters, -1);
    input->end_is_sure = !input->has_trailer && (archive_filter_count(input->filters) > 1
                                                     ? filter_marks_end(input->filters)
                                                     : input->decompressor.end_is_sure);
    return input->error.text[0] ? -EILSEQ : 0;
}

/* ---- As a file ---- */

static int write_copy(struct input *input, const uint8_t *block, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t put = write(input->copy, block + done, size - done);
        if (put <= 0)
            return scratch_explain(input->job, last_error());
        done += (size_t)put;
    }
    return 0;
}

int input_make_seekable(struct input *input)
{
    if (input->is_seekable)
        return 0;
    TRY(scratch_create(input->job, &input->copy));
    const void *block;
    ssize_t got;
    while ((got = input_read(input, &block)) > 0)
        TRY(write_copy(input, block, (size_t)got));
    TRY(got < 0 ? (int)got : drain_stream(input));
    input->is_seekable = true;
    input->fd = input->copy;
    input->size = input->position;
    input->start = 0;
    input->position = input->buffered = 0;
    return 0;
}

static int fill_buffer(struct input *input, uint64_t offset)
{
    TRY(job_advance(input->job, 0, 0));
    const size_t size = min_u64(sizeof input->buffer, input->size - offset);
    input->buffer_offset = offset;
    for (input->buffered = 0; input->buffered < size;) {
        ssize_t got = pread(input->fd, input->buffer + input->buffered, size - input->buffered,
                            input->start + (off_t)(offset + input->buffered));
        if (got == 0)
            return ERROR_SET(&input->error, -ESTALE, "changed while it was being read");
        if (got < 0)
            return fail(input, last_error());
        input->buffered += (size_t)got;
    }
    return 0;
}

int input_view(struct input *input, uint64_t offset, size_t size, const void **bytes)
{
    if (offset < input->head.count && size <= input->head.count - offset) {
        *bytes = input->head.items + offset;
        return 0;
    }
    TRY(input_make_seekable(input));
    if (offset > input->size || size > min_u64(input->size - offset, sizeof input->buffer))
        return -EILSEQ;
    if (offset < input->buffer_offset || offset + size > input->buffer_offset + input->buffered)
        TRY(fill_buffer(input, offset));
    *bytes = input->buffer + (offset - input->buffer_offset);
    return 0;
}

static ssize_t read_at(struct input *input, uint64_t offset, const void **block)
{
    const size_t size = min_u64(sizeof input->buffer, input->size - min_u64(input->size, offset));
    TRY(input_view(input, min_u64(input->size, offset), size, block));
    return (ssize_t)size;
}

/* Reads on to the first byte that is not 0, however far that is: a stretch of zeros in a damaged
 * archive looks just like its end. */
static int look_past(struct input *input, uint64_t end)
{
    input->given = (struct input_tally){.bytes = end};
    while (input->given.bytes < input->size && input->given.content_end <= end) {
        const size_t size = min_u64(sizeof input->buffer, input->size - input->given.bytes);
        const void *block;
        TRY(input_view(input, input->given.bytes, size, &block));
        count(&input->given, block, size);
    }
    return 0;
}

/* ---- Either way ---- */

int input_open(struct input *input, struct job *job, int fd)
{
    struct stat status;
    input->job = job;
    input->fd = fd;
    input->copy = -1;
    input->start = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? lseek(fd, 0, SEEK_CUR) : -1;
    TRY(detect_compression(input));
    TRY(open_filters(input));
    TRY(read_head(input));
    input->is_seekable = input->start >= 0 && !input->is_compressed;
    if (input->is_seekable)
        input->size =
            (uint64_t)status.st_size - min_u64((uint64_t)status.st_size, (uint64_t)input->start);
    return 0;
}

ssize_t input_read(struct input *input, const void **block)
{
    ssize_t got = (ssize_t)input->head.count;
    if (input->is_seekable)
        got = read_at(input, input->position, block);
    else if (input->position < input->head.count)
        *block = input->head.items;
    else
        got = read_filtered(input, block);
    if (got > 0)
        input->position += (uint64_t)got;
    return got;
}

int input_finish(struct input *input, uint64_t end, bool *has_more)
{
    TRY(input->is_seekable ? look_past(input, end) : drain_stream(input));
    if (!input->is_seekable)
        input->size = input->given.bytes;
    *has_more = input->has_trailer || input->given.content_end > end;
    return 0;
}

void input_close(struct input *input)
{
    archive_read_free(input->filters);
    decompress_free(&input->decompressor);
    ARRAY_FREE(&input->head);
    if (input->copy >= 0)
        close(input->copy);
}

bool input_has(const struct input *input, size_t offset, const char *text)
{
    return offset + strlen(text) <= input->head.count &&
           memcmp(input->head.items + offset, text, strlen(text)) == 0;
}

bool input_is_program(const struct input *input)
{
    return input_has(input, 0, "MZ") || input_has(input, 0, "\177ELF");
}

bool input_find(const struct input *input, const char *signature, size_t size, size_t *offset)
{
    const size_t end =
        input_is_program(input) ? input->head.count : min_u64(input->head.count, size);
    const uint8_t *found =
        *offset < end ? memmem(input->head.items + *offset, end - *offset, signature, size) : NULL;
    if (found)
        *offset = (size_t)(found - input->head.items);
    return found != NULL;
}
