/* Runs a command that changes an image: all of it, in one commit, or nothing. */
#pragma once

#include "edit/edit.h"

#include <signal.h>

/* From now on the first SIGINT, SIGTERM or SIGHUP only stores its number in the result. */
const volatile sig_atomic_t *batch_catch_signals(void);

struct batch {
    const char *image;
    const char *phase; /* for the progress line, as "copying" */
    unsigned flags;    /* for edit.h */
    char **operands;
    int count;
    int (*change)(const struct edit *edit, const struct batch *batch);
    const void *context;
};

/* Takes IMAGE and what follows it from a command line whose options have been read. */
void batch_take_operands(struct batch *batch, int argc, char **argv);

/* Adds the way out to the message of a job that has stopped. */
void batch_add_hint(const struct edit *edit, const char *hint);

/*
 * Opens the image in `mode`, calls `change`, and commits unless that fails. Reports a failure,
 * except for the error `quiet`. SIGINT, SIGTERM and SIGHUP cancel the change, and then end the
 * process.
 */
int batch_run(const struct batch *batch, enum store_mode mode, int quiet);

/*
 * For cp's and mv's operands, SOURCE... DEST. Calls `each` with every source and the path that it
 * is to get: DEST, or if that is a directory or `into` says so, its own name in there.
 */
int batch_each_source(const struct edit *edit, const struct batch *batch, bool into,
                      int (*each)(const struct edit *edit, const char *source, const char *path));
