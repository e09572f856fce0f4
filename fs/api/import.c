/* Importing. */
#include "api/handle.h"

#include "api/watch.h"
#include "archive/sources/charset.h"
#include "base/pipeline.h"
#include "transfer/import.h"

#include <signal.h>

static int take_options(const struct btreefs_import_options *given, struct import_options *options,
                        struct error *error)
{
    TRY(import_options_init(options, error));
    TRY(RESERVED_CHECK(given, error));
    for (const char *const *pattern = given->exclude; pattern && *pattern; pattern++) {
        int err = exclusions_add_pattern(&options->exclusions, *pattern);
        if (err == -EINVAL)
            return ERROR_SET(error, err, "'%s' is not a pattern for paths within the source",
                             *pattern);
        TRY(error_from(error, err));
    }
    if (given->encoding) {
        iconv_t converter;
        if (charset_open(given->encoding, &converter) != 0)
            return ERROR_SET(error, -EINVAL, "'%s' is not an encoding that 'iconv -l' lists",
                             given->encoding);
        iconv_close(converter);
    }
    if (given->set_owner && (given->uid == UINT32_MAX || given->gid == UINT32_MAX))
        return ERROR_SET(error, -EINVAL, "the owner is out of range");
    if (given->set_owner) {
        options->sink.has_owner = true;
        options->sink.uid = given->uid;
        options->sink.gid = given->gid;
    }
    if (given->threads)
        options->sink.threads = (unsigned)min_u64(given->threads, PIPELINE_MAX_WORKERS);
    options->archive.encoding = given->encoding;
    options->archive.lacks_end_marker = given->no_end_marker;
    return 0;
}

/* For some compressions libarchive feeds a program through a pipe. One that gives up on damaged
 * input would take the caller's process with it. */
static int run_without_sigpipe(const struct import_source *source, struct volume *volume,
                               const char *path, const struct import_options *options,
                               struct error *error)
{
    sigset_t broken_pipe, before;
    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
    int err = import_add(source, volume, path, options, error);
    if (!sigismember(&before, SIGPIPE)) {
        sigtimedwait(&broken_pipe, NULL, &(struct timespec){0});
        pthread_sigmask(SIG_UNBLOCK, &broken_pipe, NULL);
    }
    return err;
}

static uint64_t count_transactions(struct store *store)
{
    store_lock(store);
    const uint64_t count = store->txn.number;
    store_unlock(store);
    return count;
}

static int import(btreefs *image, const char *from, const char *path,
                  const struct import_options *options, struct error *error)
{
    struct volume *volume = image->volume;
    struct import_source source;
    TRY(import_open(&source, from, error));
    const uint64_t transactions = count_transactions(&volume->store);
    int err = run_without_sigpipe(&source, volume, path, options, error);
    image->spoiled = err && count_transactions(&volume->store) != transactions;
    /* An import sets both for its own sake. */
    volume->keep_directory_times = volume->clock_frozen = false;
    import_close(&source);
    return err;
}

int btreefs_import(btreefs *image, const char *source, const char *path,
                   const struct btreefs_import_options *given)
{
    static const struct btreefs_import_options defaults;
    given = given ? given : &defaults;
    TRY(handle_begin_change(image, 0, 0));
    struct watch watch;
    struct import_options options = {0};
    struct error error;
    int err = watch_begin(&watch, image->name, &given->observer, &error);
    if (!err)
        err = take_options(given, &options, &error);
    options.observer = watch_observer(&watch);
    if (!err)
        err = import(image, source, path, &options, &error);
    import_options_free(&options);
    handle_end_change(image, NULL, 0);
    return watch_end(&watch, err, &error);
}
