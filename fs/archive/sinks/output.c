#include "archive/sinks/output.h"

#include <archive_entry.h>
#include <unistd.h>

static int fail(struct output *output, int err, const char *cause)
{
    return JOB_STOP(output->job, err, "%s: %s", output->name, cause ? cause : error_text(err));
}

static int check(struct output *output, bool succeeded)
{
    return succeeded ? 0 : fail(output, -EIO, archive_error_string(output->filter));
}

static int write_out(struct output *output, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t put =
            write(output->is_file ? output->staging.fd : STDOUT_FILENO, bytes + done, size - done);
        if (put < 0 && errno != EINTR)
            return fail(output, last_error(), NULL);
        TRY(job_advance(output->job, 0, 0));
        done += put < 0 ? 0 : (size_t)put;
    }
    return 0;
}

static int write_zstd(struct output *output, ZSTD_inBuffer in, ZSTD_EndDirective directive)
{
    size_t left;
    do {
        ZSTD_outBuffer out = {output->packed, sizeof output->packed, 0};
        left = ZSTD_compressStream2(output->zstd, &out, &in, directive);
        if (ZSTD_isError(left))
            return fail(output, -ENOMEM, ZSTD_getErrorName(left));
        TRY(write_out(output, out.dst, out.pos));
    } while (directive == ZSTD_e_end ? left > 0 : in.pos < in.size);
    return 0;
}

static la_ssize_t on_write(struct archive *archive, void *context, const void *bytes, size_t size)
{
    (void)archive;
    struct output *output = context;
    /* libarchive would end the stream, which must not look complete after a failure. */
    if (output->abandoned)
        return ARCHIVE_FATAL;
    int err = output->zstd ? write_zstd(output, (ZSTD_inBuffer){bytes, size, 0}, ZSTD_e_continue)
                           : write_out(output, bytes, size);
    return err ? ARCHIVE_FATAL : (la_ssize_t)size;
}

static int open_file(struct output *output, const char *path)
{
    struct stat status;
    struct error error;
    struct device *device;
    if (lstat(path, &status) == 0)
        return fail(output, -EEXIST, "exists; remove it or choose another name");
    int err = staging_open(&output->staging, path, -1, &device, &error);
    if (err)
        return fail(output, err, error.text);
    device_close(device);
    output->is_file = true;
    return 0;
}

/* In the raw format an archive is the data of its one entry. */
static int open_filter(struct output *output, int code)
{
    struct archive *filter = output->filter = archive_write_new();
    if (!filter || (code == ARCHIVE_FILTER_ZSTD && !(output->zstd = ZSTD_createCStream())))
        return fail(output, -ENOMEM, NULL);
    if (output->zstd)
        ZSTD_CCtx_setParameter(output->zstd, ZSTD_c_checksumFlag, 1);
    else
        TRY(check(output, archive_write_add_filter(filter, code) >= ARCHIVE_WARN));
    if (code == ARCHIVE_FILTER_GZIP)
        archive_write_set_filter_option(filter, "gzip", "timestamp", NULL);
    archive_write_set_bytes_per_block(filter, CHUNK_BYTES);
    archive_write_set_bytes_in_last_block(filter, 1);
    TRY(check(output, archive_write_set_format_raw(filter) == ARCHIVE_OK &&
                          archive_write_open(filter, output, NULL, on_write, NULL) == ARCHIVE_OK));
    struct archive_entry *entry = archive_entry_new();
    if (!entry)
        return fail(output, -ENOMEM, NULL);
    archive_entry_set_filetype(entry, AE_IFREG);
    int result = archive_write_header(filter, entry);
    archive_entry_free(entry);
    return check(output, result == ARCHIVE_OK);
}

int output_open(struct output *output, struct job *job, const char *path, int filter)
{
    const bool is_file = strcmp(path, "-") != 0;
    output->job = job;
    output->name = is_file ? path : "standard output";
    if (!is_file && isatty(STDOUT_FILENO))
        return JOB_STOP(job, -EINVAL, "standard output is a terminal; redirect it");
    TRY(is_file ? open_file(output, path) : 0);
    return open_filter(output, filter);
}

int output_write(struct output *output, const void *bytes, size_t size)
{
    return check(output, archive_write_data(output->filter, bytes, size) >= 0);
}

static int complete(struct output *output)
{
    TRY(check(output, archive_write_close(output->filter) == ARCHIVE_OK && !output->job->stopped));
    if (output->zstd)
        TRY(write_zstd(output, (ZSTD_inBuffer){"", 0, 0}, ZSTD_e_end));
    if (!output->is_file)
        return 0;
    if (fsync(output->staging.fd) != 0)
        return fail(output, last_error(), NULL);
    struct error error;
    int err = staging_publish(&output->staging, &error);
    return err ? fail(output, err, error.text) : 0;
}

int output_close(struct output *output, int err)
{
    if (!err)
        err = complete(output);
    output->abandoned = true;
    archive_write_free(output->filter);
    ZSTD_freeCStream(output->zstd);
    if (output->is_file)
        staging_close(&output->staging);
    return err;
}
