/*
 * Runs a job's command, and says when the job is over.
 *
 *     btreefsctl run ── btreefs-job ── COMMAND ── ...
 *
 * The process in the middle adopts the job's orphans, so it can wait for all of them. It also tells
 * a signal that was sent to the whole job, which it gets too, from one sent to btreefsctl alone.
 * Only the second kind is passed on, so that the command gets each signal once: to many programs a
 * second SIGTERM means "do not finish the checkpoint". If btreefsctl is killed, it kills the job.
 */
#pragma once

#include <signal.h>

/* As env, timeout and the shells have them. */
#define SUPERVISOR_FAILED 125
#define SUPERVISOR_CANNOT_EXECUTE 126
#define SUPERVISOR_NOT_FOUND 127

struct supervisor {
    char **command;
    sigset_t blocked, original_mask;
};

/* From now on, signals wait for the command instead of ending the caller. */
void supervisor_block_signals(struct supervisor *supervisor);

/*
 * Returns the command's exit code, or 128 plus the signal that ended it. After a signal that ends
 * jobs it also waits for the command's descendants: a shell dies at once, and leaves the program
 * that it ran writing its checkpoint.
 */
int supervisor_run(const struct supervisor *supervisor);
