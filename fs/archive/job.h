/*
 * What a source and a sink share while they run: progress, and what went wrong. For one thread.
 * They print nothing and know no signals; an observer does that for a program.
 */
#pragma once

#include "base/error.h"
#include "base/observer.h"

struct job {
    struct observer observer;
    struct observer_progress progress;
    struct error *error; /* why the job stopped; the first cause stays */
    int code;            /* of that cause; later failures that follow from it have others */
    bool stopped;
    bool skips_damage; /* it goes on after damage in a volume, which counts as a fault */
    uint64_t faults;
};

/* Records why the job cannot go on, and evaluates to `err`. */
#define JOB_STOP(job, err, ...)                                                                    \
    ((job)->stopped                                                                                \
         ? (err)                                                                                   \
         : ((job)->stopped = true, (job)->code = ERROR_SET((job)->error, err, __VA_ARGS__)))

/* What a job that has ended with `err` returns. Fills its error unless that has the cause. */
static inline int job_result(const struct job *job, int err)
{
    if (!job->stopped)
        return error_from(job->error, err);
    return err && job->code ? job->code : err;
}

/* Counts work that is done. Stops the job with -EINTR if the observer cancels it. */
int job_advance(struct job *job, uint64_t files, uint64_t bytes);

/* Tells of something that is no fault. `subject` is a source's name or an entry's path. */
PRINTF_LIKE(3, 4) void job_note(struct job *job, const char *subject, const char *format, ...);

/* Tells that an entry is missing from the result, or incomplete. `what` may be NULL. */
void job_fault(struct job *job, const char *path, const char *what, const char *cause);
