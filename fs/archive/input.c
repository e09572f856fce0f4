#include "archive/input.h"

#include "archive/scratch.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAGIC_BYTES 4U

static ssize_t read_more(struct input *input)
{
    while (!job_signal()) {
        ssize_t got =
            read(input->fd, input->buffer + input->ahead, sizeof input->buffer - input->ahead);
        if (got >= 0 || errno != EINTR)
            return got >= 0 ? got : last_error();
    }
    return -EINTR;
}

static la_ssize_t on_read(struct archive *archive, void *context, const void **block)
{
    struct input *input = context;
    ssize_t got = input->ahead ? (ssize_t)input->ahead : read_more(input);
    input->ahead = 0;
    *block = input->buffer;
    if (got >= 0)
        return got;
    archive_set_error(archive, (int)-got, "%s", error_text((int)got));
    return ARCHIVE_FATAL;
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

static int copy_to_file(struct input *input, struct job *job)
{
    TRY(scratch_create(job, &input->copy));
    while (input->ahead > 0) {
        for (size_t done = 0; done < input->ahead;) {
            ssize_t put = write(input->copy, input->buffer + done, input->ahead - done);
            if (put <= 0)
                return scratch_explain(job, last_error());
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

/* Zip and 7-Zip keep modes and file types at their end, so they cannot be read as streams. */
static int prepare_pipe(struct input *input, struct job *job)
{
    fcntl(input->fd, F_SETPIPE_SZ, (int)sizeof input->buffer); /* only saves time */
    while (input->ahead < MAGIC_BYTES) {
        ssize_t got = read_more(input);
        if (got <= 0)
            return (int)got;
        input->ahead += (size_t)got;
    }
    static const char *const magics[] = {"PK\3\4", "PK\5\6", "7z\xbc\xaf"};
    for (size_t i = 0; i < COUNT_OF(magics); i++)
        if (memcmp(input->buffer, magics[i], MAGIC_BYTES) == 0)
            return copy_to_file(input, job);
    return 0;
}

int input_open(struct input *input, struct job *job, int fd, struct archive *archive)
{
    struct stat status;
    input->fd = fd;
    input->copy = -1;
    input->ahead = 0;
    input->start = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? lseek(fd, 0, SEEK_CUR) : -1;
    if (input->start < 0)
        TRY(prepare_pipe(input, job));
    if (input->start >= 0)
        archive_read_set_seek_callback(archive, on_seek);
    return archive_read_open(archive, input, NULL, on_read, NULL) == ARCHIVE_OK ? 0 : -EILSEQ;
}

void input_drain(struct input *input)
{
    struct stat status;
    if (fstat(input->fd, &status) == 0 && S_ISFIFO(status.st_mode))
        while (read_more(input) > 0)
            continue;
}

void input_close(struct input *input)
{
    if (input->copy >= 0)
        close(input->copy);
}
