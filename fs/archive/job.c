#include "archive/job.h"

#include <signal.h>

static volatile sig_atomic_t caught;

void job_note(struct job *job, const char *path, const char *text)
{
    struct error message; /* shortens a very long path */
    error_format(&message, "%s: %s", path[0] ? path : ".", text);
    progress_clear(&job->progress);
    report("%s: %s", job->subject, message.text);
}

void job_fault(struct job *job, const char *path, const char *what, const char *cause)
{
    struct error text;
    error_format(&text, "%s%s%s", what ? what : "", what ? ": " : "", cause);
    job_note(job, path, text.text);
    job->faults++;
}

static void remember(int number)
{
    caught = number;
}

void job_catch_signals(void)
{
    static const int fatal[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(fatal); i++) {
        /* Without SA_RESTART, so that a read from a silent pipe returns. */
        struct sigaction old, action = {.sa_handler = remember, .sa_flags = (int)SA_RESETHAND};
        if (sigaction(fatal[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            sigaction(fatal[i], &action, NULL);
    }
}

int job_signal(void)
{
    return caught;
}
