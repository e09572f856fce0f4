/* A one-line progress display on stderr. It shows only on a terminal, and only for slow work. */
#pragma once

#include "base/observer.h"

/* A zeroed struct progress stays silent. One thread at a time may use it. */
struct progress {
    const char *verb;
    uint64_t files, bytes;
    uint64_t total_bytes; /* 0 if unknown */
    uint64_t due_ns;
    bool enabled, visible;
};

void progress_start(struct progress *progress, const char *verb, uint64_t total_bytes);
void progress_add(struct progress *progress, uint64_t files, uint64_t bytes);

/* Shows the counts of a phase, in place of the two above. */
void progress_show(struct progress *progress, const struct observer_progress *counts);

/* An observer that does so, and never cancels. */
struct observer progress_observer(struct progress *progress);

/* Erases the line, before other output or at the end. A later progress_add brings it back. */
void progress_clear(struct progress *progress);
