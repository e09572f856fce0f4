/* Checking and repairing. */
#include "api/btreefs.h"

#include "api/reader.h"
#include "api/watch.h"
#include "check/medium.h"
#include "repair/repair.h"
#include "store/host.h"
#include "store/lease.h"

#include <unistd.h>

/* The checker reads past the cache; only a repair's new blocks and path look-ups use it. */
#define CACHE_BYTES (64 * MIB)

struct examination {
    const struct btreefs_check_options *options;
    struct watch watch;
    struct check_result result;
    struct error error;
    const struct btreefs_reader *reader; /* NULL for a file */
    atomic_int read_error;               /* the reader's first */
};

static void report(void *context, const struct finding *finding)
{
    const struct examination *exam = context;
    if (!exam->options->found || exam->read_error)
        return;
    const struct btreefs_finding shown = {.code = finding_code(finding->kind),
                                          .text = finding_text(finding->kind),
                                          .path = finding->path,
                                          .snapshot = finding->snapshot,
                                          .inode = finding->inode,
                                          .offset = finding->offset,
                                          .length = finding->length,
                                          .is_repair = finding_is_repair(finding->kind),
                                          .is_harmless = finding_is_harmless(finding->kind),
                                          .is_known = finding->known};
    locale_t locale = uselocale(exam->watch.callers_locale);
    exam->options->found(exam->options->observer.context, &shown);
    uselocale(locale);
}

/* What a truncated image lacks becomes zeros, and so damage like any other. */
static int restore_length(struct examination *exam, struct device *device)
{
    struct disk_super super;
    struct super_health health;
    const uint64_t length = device->length;
    if (device->fixed || super_load(device, &super, &health, &exam->error) != -ENODATA)
        return 0;
    device->length = get64(super.length) * UNIT_BYTES;
    if (ftruncate(host_fd(device), (off_t)device->length) != 0)
        return error_from(&exam->error, last_error());
    report(exam, &(struct finding){
                     .kind = FOUND_TRUNCATED, .offset = length, .length = device->length - length});
    return 0;
}

static int explain(int err, struct error *error)
{
    if (err == -ENOSPC)
        return ERROR_SET(error, err,
                         "has no room for the repair, and is as it was; free space on the host, or "
                         "copy it to a file where there is room and repair that");
    if (err == ERR_FLAKY)
        return ERROR_SET(error, -EIO,
                         "gives read errors that come and go, so nothing was repaired; copy it to "
                         "sound storage, as with ddrescue, and check the copy");
    return error_from(error, err);
}

static int run(struct examination *exam, struct volume *volume)
{
    const struct check_options options = {.metadata_only = exam->options->metadata_only,
                                          .report = exam->options->found ? report : NULL,
                                          .context = exam,
                                          .observer = watch_observer(&exam->watch)};
    return (exam->options->repair ? repair_volume : check_volume)(volume, &options, &exam->result);
}

static int examine_file(struct examination *exam, const char *file)
{
    const bool repair = exam->options->repair;
    struct device *host;
    TRY(host_open(file, repair ? LOCK_ALONE : LOCK_TO_READ, &host, &exam->error));
    const uint64_t length = host->length;
    int err = repair ? restore_length(exam, host) : 0;
    if (err) {
        device_close(host);
        return err;
    }
    const bool was_truncated = host->length != length;
    struct device *guarded;
    struct volume *volume;
    TRY(error_from(&exam->error, medium_guard(host, &guarded)));
    TRY(volume_open(guarded, repair ? STORE_REPAIR : STORE_READ, CACHE_BYTES, &volume,
                    &exam->error));
    err = run(exam, volume);
    exam->result.problems += was_truncated;
    if (err == -ECANCELED && host->length != length)
        host->ops->shorten(host, length);
    host_unlock_on_close(host);
    volume_abandon(volume);
    return explain(err, &exam->error);
}

/* A store that cannot be reached says nothing about the image, so the rest is not even tried. */
static int read_until_failure(void *context, void *buffer, size_t size, uint64_t offset)
{
    struct examination *exam = context;
    const int err = exam->read_error
                        ? exam->read_error
                        : exam->reader->read(exam->reader->context, buffer, size, offset);
    if (err)
        exam->read_error = err;
    return err;
}

/* Nothing holds the commit of a reader that cannot lock, so a writer looks like damage. */
static int check_unchanged(struct examination *exam, struct volume *volume)
{
    struct store *store = volume_store(volume);
    if (exam->result.problems == 0 || !lease_is_overtaken(store->device, &store->super))
        return 0;
    return ERROR_SET(&exam->error, -ESTALE, "was written during the check; check it again");
}

static int examine_reader(struct examination *exam)
{
    if (exam->options->repair)
        return ERROR_SET(&exam->error, -EROFS, "can be repaired only as a file");
    struct btreefs_reader watched = *exam->reader;
    watched.read = read_until_failure;
    watched.context = exam;
    struct device *device;
    struct volume *volume;
    TRY(reader_open(&watched, &device, &exam->error));
    int err = volume_open(device, STORE_READ, CACHE_BYTES, &volume, &exam->error);
    if (!err) {
        err = error_from(&exam->error, run(exam, volume));
        if (!err && !exam->read_error)
            err = check_unchanged(exam, volume);
        volume_abandon(volume);
    }
    if (!exam->read_error)
        return err;
    return ERROR_SET(&exam->error, -EIO, "cannot be read: %s",
                     strerror(exam->read_error < 0 ? -exam->read_error : EIO));
}

static int examine(const char *name, const struct btreefs_reader *reader,
                   const struct btreefs_check_options *options, struct btreefs_check_result *result)
{
    static const struct btreefs_check_options defaults;
    struct examination exam = {.options = options ? options : &defaults, .reader = reader};
    int err = watch_begin(&exam.watch, name, &exam.options->observer, &exam.error);
    if (!err)
        err = RESERVED_CHECK(exam.options, &exam.error);
    if (!err)
        err = reader ? examine_reader(&exam) : examine_file(&exam, name);
    *result = (struct btreefs_check_result){.problems = exam.result.problems,
                                            .files = exam.result.files,
                                            .directories = exam.result.directories,
                                            .snapshots = exam.result.snapshots,
                                            .used_bytes = exam.result.used_bytes};
    return watch_end(&exam.watch, err, &exam.error);
}

int btreefs_check(const char *file, const struct btreefs_check_options *options,
                  struct btreefs_check_result *result)
{
    return examine(file, NULL, options, result);
}

int btreefs_check_reader(const struct btreefs_reader *reader,
                         const struct btreefs_check_options *options,
                         struct btreefs_check_result *result)
{
    return examine(reader_name(reader), reader, options, result);
}
