#include "base/report.h"

#include "base/quote.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <syslog.h>

static const char *program_name = "btreefs";
static bool use_syslog;

void report_as(const char *program)
{
    program_name = program;
}

void report_to_syslog(void)
{
    openlog(program_name, LOG_PID, LOG_DAEMON);
    use_syslog = true;
}

void report_quoted(const char *line)
{
    if (use_syslog)
        syslog(LOG_ERR, "%s", line);
    else
        fprintf(stderr, "%s: %s\n", program_name, line);
}

void report_error(const char *format, ...)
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
    report_quoted(out ? line : strerror(ENOMEM));
}
