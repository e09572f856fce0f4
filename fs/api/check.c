/* Checking and repairing. */
#include "api/btreefs.h"

#include "api/reader.h"
#include "api/watch.h"
#include "check/medium.h"
#include "repair/rescue.h"
#include "store/host.h"
#include "store/lease.h"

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
                                          .is_known = finding->known,
                                          .from_snapshot = finding->source};
    locale_t locale = uselocale(exam->watch.callers_locale);
    exam->options->found(exam->options->observer.context, &shown);
    uselocale(locale);
}

static struct check_options options_for(struct examination *exam)
{
    return (struct check_options){.metadata_only = exam->options->metadata_only,
                                  .break_branches = exam->options->break_branches,
                                  .report = exam->options->found ? report : NULL,
                                  .context = exam,
                                  .observer = watch_observer(&exam->watch)};
}

/* Nothing holds the commit of a reader that cannot lock, so a writer looks like damage. */
static int check_unchanged(struct examination *exam, struct volume *volume)
{
    struct store *store = volume_store(volume);
    if (exam->result.problems == 0 || !lease_is_overtaken(store->device, &store->super))
        return 0;
    return ERROR_SET(&exam->error, -ESTALE, "was written during the check; check it again");
}

/* Takes over `device`. */
static int check_device(struct examination *exam, struct device *device)
{
    const struct check_options options = options_for(exam);
    struct volume *volume;
    TRY(volume_open(device, STORE_READ, CACHE_BYTES, &volume, &exam->error));
    int err = error_from(&exam->error, check_volume(volume, &options, &exam->result));
    if (!err && exam->reader && !exam->read_error)
        err = check_unchanged(exam, volume);
    volume_abandon(volume);
    return err;
}

static int examine_file(struct examination *exam, const char *file)
{
    const struct check_options options = options_for(exam);
    struct device *host, *guarded;
    TRY(host_open(file, exam->options->repair ? LOCK_ALONE : LOCK_TO_READ, &host, &exam->error));
    host_unlock_on_close(host);
    if (exam->options->repair)
        return rescue_device(host, CACHE_BYTES, &options, &exam->result, &exam->error);
    TRY(error_from(&exam->error, medium_guard(host, false, &guarded)));
    return check_device(exam, guarded);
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

static int examine_reader(struct examination *exam)
{
    if (exam->options->repair)
        return ERROR_SET(&exam->error, -EROFS, "can be repaired only as a file");
    struct btreefs_reader watched = *exam->reader;
    watched.read = read_until_failure;
    watched.context = exam;
    struct device *device;
    TRY(reader_open(&watched, &device, &exam->error));
    const int err = check_device(exam, device);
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
