#include "base/error.h"

#include "base/quote.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>

static const char *program_name = "btreefs";
static bool use_syslog;

const char *error_text(int code)
{
    if (code == ERR_CHECKSUM)
        return "the image is damaged (wrong checksum); run btreefsck";
    if (code == ERR_STRUCTURE)
        return "the image is damaged (invalid structure); run btreefsck";
    return strerror(-code);
}

void error_format(struct error *error, const char *format, ...)
{
    char *text;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    if (length < 0) {
        snprintf(error->text, sizeof error->text, "%s", strerror(ENOMEM));
        return;
    }
    /* The cause comes last, so a very long path loses its middle rather than the message's end. */
    const int half = (int)sizeof error->text / 2 - 4;
    if ((size_t)length < sizeof error->text)
        memcpy(error->text, text, (size_t)length + 1);
    else
        snprintf(error->text, sizeof error->text, "%.*s...%.*s", half, text, half,
                 text + length - half);
    free(text);
}

void report_as(const char *program)
{
    program_name = program;
}

void report_to_syslog(void)
{
    openlog(program_name, LOG_PID, LOG_DAEMON);
    use_syslog = true;
}

void report(const char *format, ...)
{
    char raw[8192];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof raw, format, args);
    va_end(args);

    char line[4 * sizeof raw] = "";
    FILE *out = fmemopen(line, sizeof line, "w");
    if (out) {
        quote_text(out, raw, strlen(raw));
        fclose(out);
    }
    if (use_syslog)
        syslog(LOG_ERR, "%s", line);
    else
        fprintf(stderr, "%s: %s\n", program_name, out ? line : strerror(ENOMEM));
}
