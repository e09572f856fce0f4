/* A one-line progress display on stderr. It shows only on a terminal, and only for slow work. */
#pragma once

#include "base/observer.h"

/* Zero it first. One thread at a time may use it. */
struct progress {
    const char *phase;
    uint64_t due_ns;
    bool enabled, visible;
};

void progress_show(struct progress *progress, const struct observer_progress *counts);

/* An observer that does so, and never cancels. */
struct observer progress_observer(struct progress *progress);

/* Erases the line, before other output or at the end. A later progress_show brings it back. */
void progress_clear(struct progress *progress);
