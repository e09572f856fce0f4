/* A thread for work that waits for the kernel, and so for other requests. It serves none itself. */
#pragma once

#include <stddef.h>

int deferred_start(void);

/* Finishes what is queued. Call it while requests are still being served. */
void deferred_stop(void);

/* Soon calls `perform` on a copy of `job`, in order. Fails if the thread has stopped. */
int deferred_run(void (*perform)(const void *job), const void *job, size_t size);
