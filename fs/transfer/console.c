#include "transfer/console.h"

#include "archive/sources/charset.h"
#include "base/pipeline.h"
#include "base/report.h"

static int take_owner(struct import_options *options, const char *text, struct error *error)
{
    char user[16] = "";
    size_t length = strcspn(text, ":");
    uint64_t uid, gid;
    if (length < sizeof user)
        memcpy(user, text, length);
    if (!text[length] || size_parse_number(user, 0, UINT32_MAX - 1, &uid) != 0 ||
        size_parse_number(text + length + 1, 0, UINT32_MAX - 1, &gid) != 0)
        return ERROR_SET(error, -EINVAL, "--owner: '%s' is not UID:GID in numbers, like 1000:1000",
                         text);
    options->sink.has_owner = true;
    options->sink.uid = (uid_t)uid;
    options->sink.gid = (gid_t)gid;
    return 0;
}

static int take_threads(struct import_options *options, const char *text, struct error *error)
{
    uint64_t threads;
    if (size_parse_number(text, 1, PIPELINE_MAX_WORKERS, &threads) != 0)
        return ERROR_SET(error, -EINVAL, "--threads: '%s' is not a number from 1 to %u", text,
                         PIPELINE_MAX_WORKERS);
    options->sink.threads = (unsigned)threads;
    return 0;
}

static int take_encoding(struct import_options *options, const char *text, struct error *error)
{
    iconv_t converter;
    if (charset_open(text, &converter) != 0)
        return ERROR_SET(error, -EINVAL,
                         "--encoding: '%s' is not one that 'iconv -l' lists, like CP850", text);
    iconv_close(converter);
    options->archive.encoding = text;
    return 0;
}

static int take_pattern(struct import_options *options, const char *text, struct error *error)
{
    int err = exclusions_add_pattern(&options->exclusions, text);
    if (err == -EINVAL)
        return ERROR_SET(
            error, err,
            "--exclude: '%s' is not a pattern for paths within the source, like '*.o' or /build",
            text);
    return error_from(error, err);
}

int console_take_import_option(struct import_options *options, int option, const char *text,
                               struct error *error)
{
    switch (option) {
    case 'o':
        return take_owner(options, text, error);
    case 't':
        return take_threads(options, text, error);
    case 'e':
        return take_encoding(options, text, error);
    case 'x':
        return take_pattern(options, text, error);
    default:
        options->archive.lacks_end_marker = true;
        return 0;
    }
}

static bool show_progress(void *context, const struct observer_progress *progress)
{
    struct console *console = context;
    progress_show(&console->line, progress);
    return !console->cancel || !*console->cancel;
}

static void show_notice(void *context, const char *text)
{
    struct console *console = context;
    progress_clear(&console->line);
    report_error("%s", text);
}

struct observer console_observer(struct console *console)
{
    return (struct observer){show_progress, show_notice, console};
}

void console_finish(struct console *console)
{
    progress_clear(&console->line);
}
