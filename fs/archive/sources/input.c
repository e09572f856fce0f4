#include "archive/sources/input.h"

#include "archive/scratch.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAGIC_BYTES 4U

static ssize_t read_more(struct input *input)
{
    while (job_advance(input->job, 0, 0) == 0) {
        ssize_t got =
            read(input->fd, input->buffer + input->ahead, sizeof input->buffer - input->ahead);
        if (got >= 0 || errno != EINTR)
            return got >= 0 ? got : last_error();
    }
    return -EINTR;
}

static ssize_t read_stored(void *context, const void **block)
{
    struct input *input = context;
    ssize_t got = input->ahead ? (ssize_t)input->ahead : read_more(input);
    input->ahead = 0;
    *block = input->buffer;
    return got;
}

/* Keeps the first cause, which is the deepest. */
static int fail(struct input *input, int err)
{
    if (!input->error.text[0])
        error_format(&input->error, "%s",
                     err == -EILSEQ ? "the compressed data is truncated or damaged"
                                    : error_text(err));
    return ARCHIVE_FATAL;
}

static la_ssize_t on_read(struct archive *archive, void *context, const void **block)
{
    (void)archive;
    struct input *input = context;
    ssize_t got = input->is_gzip ? gunzip_read(&input->gunzip, block) : read_stored(input, block);
    return got >= 0 ? got : fail(input, (int)got);
}

static void note_block(struct input *input, const char *block, size_t size)
{
    size_t end = size;
    while (end > 0 && block[end - 1] == 0)
        end--;
    if (end > 0)
        input->content_end = input->passed + end;
    input->passed += size;
}

static la_ssize_t on_read_filtered(struct archive *archive, void *context, const void **block)
{
    (void)archive;
    struct input *input = context;
    size_t size = 0;
    la_int64_t offset;
    int result = input->filters_ended
                     ? ARCHIVE_EOF
                     : archive_read_data_block(input->filters, block, &size, &offset);
    input->filters_ended = result == ARCHIVE_EOF;
    if (result < ARCHIVE_OK)
        return fail(input, -EILSEQ);
    note_block(input, *block, size);
    return (la_ssize_t)size;
}

static la_int64_t on_seek(struct archive *archive, void *context, la_int64_t offset, int whence)
{
    const struct input *input = context;
    off_t at = -1;
    if (offset <= INT64_MAX - input->start)
        at = lseek(input->fd, whence == SEEK_SET ? input->start + offset : offset, whence);
    if (at >= input->start)
        return at - input->start;
    archive_set_error(archive, EINVAL, "an offset in the archive is out of range");
    return ARCHIVE_FATAL;
}

static int copy_to_file(struct input *input)
{
    TRY(scratch_create(input->job, &input->copy));
    while (input->ahead > 0) {
        for (size_t done = 0; done < input->ahead;) {
            ssize_t put = write(input->copy, input->buffer + done, input->ahead - done);
            if (put <= 0)
                return scratch_explain(input->job, last_error());
            done += (size_t)put;
        }
        input->ahead = 0;
        ssize_t got = read_more(input);
        if (got < 0)
            return (int)got;
        input->ahead = (size_t)got;
    }
    input->fd = input->copy;
    input->start = 0;
    return lseek(input->fd, 0, SEEK_SET) == 0 ? 0 : last_error();
}

static bool starts_with(const struct input *input, const char *magic)
{
    return input->ahead >= strlen(magic) && memcmp(input->buffer, magic, strlen(magic)) == 0;
}

static int look_ahead(struct input *input)
{
    if (input->start < 0)
        fcntl(input->fd, F_SETPIPE_SZ, (int)sizeof input->buffer); /* only saves time */
    while (input->ahead < MAGIC_BYTES) {
        ssize_t got = read_more(input);
        if (got <= 0)
            return (int)got;
        input->ahead += (size_t)got;
    }
    input->is_gzip = starts_with(input, GZIP_MAGIC);
    /* Zip and 7-Zip keep modes and file types at their end, so they cannot be read as streams. */
    bool needs_file = starts_with(input, "PK\3\4") || starts_with(input, "7z\xbc\xaf");
    return needs_file && input->start < 0 ? copy_to_file(input) : 0;
}

static int open_filters(struct input *input)
{
    struct archive *filters = input->filters = archive_read_new();
    if (!filters)
        return -ENOMEM;
    archive_read_support_filter_all(filters);
    archive_read_support_format_raw(filters);
    archive_read_support_format_empty(filters);
    archive_clear_error(filters);
    struct archive_entry *header;
    int result = archive_read_open(filters, input, NULL, on_read, NULL);
    if (result == ARCHIVE_OK)
        result = archive_read_next_header(filters, &header);
    input->filters_ended = result == ARCHIVE_EOF;
    input->is_compressed = input->is_gzip || archive_filter_count(filters) > 1;
    if (result >= ARCHIVE_OK)
        return 0;
    /* This names a decompressor that is not installed. */
    const char *text = archive_error_string(filters);
    if (text && strstr(text, "program") && !input->error.text[0])
        error_format(&input->error, "%s", text);
    fail(input, -EILSEQ);
    return -EILSEQ;
}

int input_open(struct input *input, struct job *job, int fd, struct archive *archive)
{
    struct stat status;
    input->job = job;
    input->fd = fd;
    input->copy = -1;
    input->start = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? lseek(fd, 0, SEEK_CUR) : -1;
    input->gunzip.read = read_stored;
    input->gunzip.context = input;
    TRY(look_ahead(input));
    if (starts_with(input, "PK\5\6"))
        return INPUT_EMPTY; /* a zip of nothing but its end, which libarchive does not recognise */
    TRY(open_filters(input));
    input->direct = input->start >= 0 && !input->is_compressed;
    if (input->direct) {
        input->ahead = 0;
        if (lseek(input->fd, input->start, SEEK_SET) < 0)
            return last_error();
        archive_read_set_seek_callback(archive, on_seek);
    }
    int result =
        archive_read_open(archive, input, NULL, input->direct ? on_read : on_read_filtered, NULL);
    return result == ARCHIVE_OK ? 0 : -EILSEQ;
}

/* Reads on from `end` to the first byte that is not 0, however far that is: a stretch of zeros in a
 * damaged archive looks just like its end. */
static void look_past(struct input *input, uint64_t end)
{
    input->passed = end;
    ssize_t got = lseek(input->fd, input->start + (off_t)end, SEEK_SET) < 0 ? last_error() : 1;
    while (got > 0 && input->content_end <= end && (got = read_more(input)) > 0)
        note_block(input, input->buffer, (size_t)got);
    if (got < 0)
        fail(input, (int)got);
}

int input_finish(struct input *input, uint64_t end, bool *has_more)
{
    struct stat status;
    const bool is_pipe = fstat(input->fd, &status) == 0 && S_ISFIFO(status.st_mode);
    const void *block = NULL;
    while ((input->is_compressed || is_pipe) && !input->filters_ended)
        if (on_read_filtered(NULL, input, &block) < 0)
            return -EILSEQ;
    while (is_pipe && read_more(input) > 0)
        continue;
    if (input->direct)
        look_past(input, end);
    *has_more = input->content_end > end;
    return input->error.text[0] ? -EILSEQ : 0;
}

void input_close(struct input *input)
{
    archive_read_free(input->filters);
    gunzip_free(&input->gunzip);
    if (input->copy >= 0)
        close(input->copy);
}
