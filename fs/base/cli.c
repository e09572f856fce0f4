#include "base/cli.h"

#include "base/error.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void cli_start(const char *program)
{
    report_as(program);
    /* If a standard descriptor were closed, an image could get its number, and messages with it. */
    int fd;
    while ((fd = open("/dev/null", O_RDONLY)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

int cli_next_option(const struct cli *cli, int argc, char **argv)
{
    char short_options[64];
    snprintf(short_options, sizeof short_options, ":hV%s", cli->short_options);
    int option = getopt_long(argc, argv, short_options, cli->options, NULL);
    switch (option) {
    case 'h':
        fputs(cli->help, stdout);
        exit(cli_finish(EXIT_SUCCESS, EXIT_FAILURE));
    case 'V':
        printf("%s %s\n", cli->program, BTREEFS_VERSION);
        exit(cli_finish(EXIT_SUCCESS, EXIT_FAILURE));
    case ':':
        cli_usage_error(cli, "%s needs a value", argv[optind - 1]);
    case '?':
        if (optopt && strncmp(argv[optind - 1], "--", 2) != 0)
            cli_usage_error(cli, "unknown option -%c", optopt);
        cli_usage_error(cli, "unknown option %s", argv[optind - 1]);
    default:
        return option;
    }
}

void cli_usage_error(const struct cli *cli, const char *format, ...)
{
    char text[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    report("%s; see '%s --help'", text, cli->program);
    exit(cli->usage_status);
}

int cli_finish(int status, int failure)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    report("cannot write the output: %s", error_text(last_error()));
    return failure;
}
