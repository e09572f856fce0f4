/* What a source and a sink share while they run: progress, and what went wrong. For one thread. */
#pragma once

#include "base/error.h"
#include "base/progress.h"

struct job {
    struct progress progress;
    struct error *error; /* why the job stopped; the first cause stays */
    bool stopped;
    const char *subject; /* set to go on after a fault in one entry, which is reported under it */
    uint64_t faults;
};

/* Records why the job cannot go on, and evaluates to `code`. */
#define JOB_STOP(job, code, ...)                                                                   \
    ((job)->stopped ? (code) : ((job)->stopped = true, ERROR_SET((job)->error, code, __VA_ARGS__)))

/* Reports something about an entry that is no fault. */
void job_note(struct job *job, const char *path, const char *text);

/* Reports that an entry is missing from the result, or incomplete. `what` may be NULL. */
void job_fault(struct job *job, const char *path, const char *what, const char *cause);

/* From now on SIGINT, SIGTERM and SIGHUP end jobs with -EINTR instead of ending the process. */
void job_catch_signals(void);

/* The signal that was caught, or 0. */
int job_signal(void);
