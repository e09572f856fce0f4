#include "archive/job.h"

#include <stdarg.h>
#include <stdio.h>

int job_advance(struct job *job, uint64_t files, uint64_t bytes)
{
    if (observer_advance(&job->observer, &job->progress, files, bytes) == 0)
        return 0;
    return JOB_STOP(job, -EINTR, "interrupted");
}

void job_note(struct job *job, const char *subject, const char *format, ...)
{
    char text[8 * sizeof(struct error)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct error message; /* shortens a very long path */
    error_format(&message, "%s: %s", subject[0] ? subject : ".", text);
    if (job->observer.notice)
        job->observer.notice(job->observer.context, message.text);
}

void job_fault(struct job *job, const char *path, const char *what, const char *cause)
{
    job_note(job, path, "%s%s%s", what ? what : "", what ? ": " : "", cause);
    job->faults++;
}
