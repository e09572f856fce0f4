/*
 * A thread that serves others, as the mount's do, can ask to be told before it waits for the disk
 * or for another thread. It then has someone else take over.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* Sets this thread's hook; NULL for none. */
void blocking_watch(void (*hook)(void *context), void *context);

bool blocking_is_watched(void);

/* Says that this thread is about to wait. */
void blocking_announce(void);

/* Locks a mutex, and announces the wait unless it is over in a moment. */
void blocking_lock(pthread_mutex_t *mutex);
