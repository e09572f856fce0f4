/*
 * What the programs need to run an import from a command line: its flags, and an
 * observer that prints. Nothing else in this folder or in fs/archive prints.
 */
#pragma once

#include "base/progress.h"
#include "transfer/import.h"

#include <getopt.h>
#include <signal.h>

/* Entries for a getopt_long table. */
#define CONSOLE_IMPORT_OPTIONS                                                                     \
    {"owner", required_argument, NULL, 'o'}, {"threads", required_argument, NULL, 't'},            \
        {"encoding", required_argument, NULL, 'e'}, CLI_ABBREVIATION("e", required_argument, 'e'), \
        {"exclude", required_argument, NULL, 'x'},                                                 \
    {                                                                                              \
        "no-end-marker", no_argument, NULL, 'n'                                                    \
    }

/* Takes the value of one of those. */
int console_take_import_option(struct import_options *options, int option, const char *text,
                               struct error *error);

struct console {
    /* Set this or leave it NULL, and zero the rest. */
    const volatile sig_atomic_t *cancel; /* the job is cancelled once this is not 0 */

    struct progress line;
};

/* Shows progress and messages on standard error. Call console_finish after the job. */
struct observer console_observer(struct console *console);
void console_finish(struct console *console);
