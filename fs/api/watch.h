/* Passes a job's progress and notices to the caller's observer. */
#pragma once

#include "api/btreefs.h"
#include "api/reserved.h"
#include "base/observer.h"

#include <locale.h>

struct watch {
    struct btreefs_observer observer;
    const char *subject; /* starts each message */
    bool cancelled;
    locale_t callers_locale, jobs_locale;
};

/* Puts the thread into the "C" locale, so that names and patterns mean the same in every program.
 * The observer still runs in the caller's. `observer` may be NULL. watch_end must follow. */
int watch_begin(struct watch *watch, const char *subject, const struct btreefs_observer *observer,
                struct error *error);

struct observer watch_observer(struct watch *watch);

/* Sets the message unless the job has succeeded, and returns the caller's errno. */
int watch_end(struct watch *watch, int err, struct error *error);
