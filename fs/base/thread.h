/* Threads, and waiting by clock_ns(). */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define THREAD_NEVER UINT64_MAX

/* Starts a thread that takes no signals, with enough stack whatever the process's limit. */
int thread_start(pthread_t *thread, void *(*run)(void *context), void *context);

void thread_cond_init(pthread_cond_t *cond);

/* Waits on a condition from thread_cond_init. Returns false if the deadline came first. */
bool thread_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, uint64_t deadline_ns);
