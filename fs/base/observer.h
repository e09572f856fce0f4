/* How long work tells its caller how far it has come, and learns that it should stop. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>

struct observer_progress {
    const char *phase; /* a verb, such as "importing"; the counts start anew with each */
    uint64_t files, bytes;
    uint64_t total_bytes; /* 0 if unknown */
};

/* Its functions are called in the thread that runs the work. Either may be NULL. */
struct observer {
    /* Called often, and whenever a signal interrupts a wait. Returns false to cancel the work. */
    bool (*advance)(void *context, const struct observer_progress *progress);
    /* Takes a warning, or a fault in one entry. The text may hold any bytes. */
    void (*notice)(void *context, const char *text);
    void *context;
};

/* Counts work that is done. Returns -ECANCELED if the observer wants no more. */
static inline int observer_advance(const struct observer *observer,
                                   struct observer_progress *progress, uint64_t files,
                                   uint64_t bytes)
{
    progress->files += files;
    progress->bytes += bytes;
    return !observer->advance || observer->advance(observer->context, progress) ? 0 : -ECANCELED;
}
