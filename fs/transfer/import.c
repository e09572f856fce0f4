#include "transfer/import.h"

#include "archive/scratch.h"
#include "archive/sources/directory.h"
#include "archive/sources/volume.h"
#include "base/pipeline.h"
#include "store/host.h"
#include "transfer/selection.h"
#include "volume/volume.h"

#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SCRATCH_CACHE_BYTES (64 * MIB)

int import_options_init(struct import_options *options, struct error *error)
{
    *options = (struct import_options){
        .sink = {.uid = geteuid(), .gid = getegid(), .threads = pipeline_cores()}};
    const char *text = getenv("SOURCE_DATE_EPOCH");
    uint64_t epoch;
    if (!text || !text[0])
        return 0;
    if (size_parse_number(text, 0, INT64_MAX, &epoch) != 0)
        return ERROR_SET(error, -EINVAL,
                         "SOURCE_DATE_EPOCH: '%s' is not a number of seconds since 1970", text);
    options->sink.has_epoch = true;
    options->sink.epoch = (time_t)epoch;
    return 0;
}

void import_options_free(struct import_options *options)
{
    exclusions_free(&options->exclusions);
}

int import_open(struct import_source *source, const char *name, struct error *error)
{
    bool piped = strcmp(name, "-") == 0;
    source->name = piped ? "standard input" : name;
    if (piped && isatty(STDIN_FILENO))
        return ERROR_SET(error, -EINVAL, "standard input is a terminal; pipe an archive into it");
    source->fd = piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                       : open(name, O_RDONLY | O_NOCTTY | O_CLOEXEC);
    if (source->fd >= 0 && fstat(source->fd, &source->status) == 0)
        return 0;
    int err = last_error();
    import_close(source);
    return ERROR_SET(error, err, "%s: %s", source->name, error_text(err));
}

void import_close(struct import_source *source)
{
    if (source->fd >= 0)
        close(source->fd);
    source->fd = -1;
}

static int copy_source(struct job *job, const struct import_source *source, struct volume *volume,
                       const char *path, const struct import_options *options)
{
    struct sink *sink;
    TRY(sink_to_volume(job, volume, path, &options->sink, &sink));
    int err = S_ISDIR(source->status.st_mode)
                  ? source_directory(job, source->name, source->fd, &options->exclusions, sink)
                  : selection_read_archive(job, source->name, source->fd, &options->archive,
                                           &options->exclusions, sink);
    return sink->close(sink, err);
}

static int open_scratch(struct job *job, const struct volume *model,
                        const struct import_options *options, struct volume **scratch)
{
    struct volume_settings settings = {.zstd_level = volume_compression(model) > 0,
                                       .uid = options->sink.uid,
                                       .gid = options->sink.gid,
                                       .created = {.tv_sec = options->sink.epoch}};
    randombytes_buf(settings.hash_key, sizeof settings.hash_key);
    int fd;
    struct device *device;
    TRY(scratch_create(job, &fd));
    TRY(host_adopt(fd, &device));
    return volume_format(device, &settings, SCRATCH_CACHE_BYTES, scratch);
}

static int copy_scratch(struct job *job, struct volume *scratch, struct volume *volume,
                        const char *path, const struct import_options *options)
{
    struct attr root;
    struct sink *sink;
    TRY(attr_get(scratch, ROOT_ID, &root));
    TRY(sink_to_volume(job, volume, path, &options->sink, &sink));
    job->progress =
        (struct observer_progress){.phase = "sorting", .total_bytes = job->progress.bytes};
    return sink->close(sink, source_volume(job, scratch, &root, "", sink));
}

/* An archive's entries come in any order, and may replace each other. Unpacking it into a scratch
 * volume first yields the tree, which is then copied just as a directory would be. */
static int copy_sorted(struct job *job, const struct import_source *source, struct volume *volume,
                       const char *path, const struct import_options *options)
{
    struct volume *scratch;
    TRY(open_scratch(job, volume, options, &scratch));
    int err = copy_source(job, source, scratch, "", options);
    if (err == -ENOSPC)
        err = scratch_explain(job, err);
    if (!err)
        err = copy_scratch(job, scratch, volume, path, options);
    volume_abandon(scratch);
    return err;
}

int import_run(const struct import_source *source, struct volume *volume, const char *path,
               const struct import_options *options, struct error *error)
{
    if (exclusions_have_file(&options->exclusions, &source->status))
        return ERROR_SET(error, -EINVAL, "cannot be its own source");
    struct job job = {.observer = options->observer, .progress.phase = "importing", .error = error};
    bool sort = options->sink.reproducible && !S_ISDIR(source->status.st_mode);
    int err = (sort ? copy_sorted : copy_source)(&job, source, volume, path, options);
    return job_result(&job, err);
}

int import_add(const struct import_source *source, struct volume *volume, const char *path,
               const struct import_options *options, struct error *error)
{
    struct import_options own = *options;
    own.sink.guards_top = geteuid() != 0 && !own.sink.has_owner;
    TRY(error_from(error,
                   exclusions_add_file(&own.exclusions, host_fd(volume_store(volume)->device))));
    return import_run(source, volume, path, &own, error);
}
