/* What the command-line programs share. */
#pragma once

#include "base/util.h"
#include "base/version.h"

#include <getopt.h>

#define EXIT_USAGE 2

#define CLI_HELP 0x7fff

/* An entry for an abbreviation that once worked, and that a later option would make ambiguous. */
#define CLI_ABBREVIATION(name, has_argument, value)                                                \
    {                                                                                              \
        name, has_argument, NULL, value                                                            \
    }

/* Entries for a getopt_long table, and the values that cli_next_option handles by itself. */
#define CLI_STANDARD_OPTIONS                                                                       \
    {"help", no_argument, NULL, CLI_HELP}, {"version", no_argument, NULL, 'V'},                    \
    {                                                                                              \
        NULL, 0, NULL, 0                                                                           \
    }

struct cli {
    const char *program;
    const char *help;          /* what --help prints */
    const char *short_options; /* for getopt, without V; with h only if -h is not for help */
    const struct option *options;
    int usage_status; /* the exit code for a wrong command line */
};

/* The first call in main. Exits with `failure` if the program could not run safely. */
void cli_start(const char *program, int failure);

/* Like getopt_long, but exits for --help, --version, an unknown option or a missing value. */
int cli_next_option(const struct cli *cli, int argc, char **argv);

/* Prints the help and exits. */
_Noreturn void cli_help(const struct cli *cli);

/* Reports a wrong command line, points to --help and exits. */
_Noreturn PRINTF_LIKE(2, 3) void cli_usage_error(const struct cli *cli, const char *format, ...);

/* Flushes stdout. Returns `status`, or reports and returns `failure` if any output was lost. */
int cli_finish(int status, int failure);
