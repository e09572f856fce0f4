/*
 * Work that waits for the kernel, and so for other requests. Each job gets a thread of its own,
 * which serves none: in a queue, one could wait for a request that a later job is to answer.
 */
#pragma once

#include <stddef.h>

/* Starts `perform` on a copy of `job`. Fails after deferred_finish. */
int deferred_run(void (*perform)(const void *job), const void *job, size_t size);

/* Waits for all jobs. Call it while requests are still being served. */
void deferred_finish(void);
