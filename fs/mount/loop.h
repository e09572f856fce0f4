/*
 * The threads that serve requests.
 *
 * A sleep and a wake-up cost more than most requests do. So one thread, the leader, reads requests
 * and serves them itself, and watches briefly for the next before it sleeps.
 *
 * It passes the lead to another thread when it knows that it is about to wait; see base/blocking.h.
 * Some waits cannot be known, such as a write that the host throttles. For those a watchdog takes
 * the lead from a thread that has been on one request for a few milliseconds.
 */
#pragma once

#include "base/size.h"
#include "compat/libfuse.h"

/* The most that one read or write carries. */
#define MAX_TRANSFER MIB

/* Serves the kernel's first request, INIT. There is one loop in a process. */
int loop_open(struct fuse_session *session, uint64_t poll_microseconds);

/* Starts serving. Returns a descriptor that becomes readable when the filesystem is unmounted, or
 * a negative errno. */
int loop_start(void);

/* Waits for the requests being served, and ends the threads. */
void loop_stop(void);

/* For callbacks. */

/* Passes the lead on, if this thread has it. */
void loop_about_to_wait(void);

/* MAX_TRANSFER bytes that belong to this thread. */
char *loop_reply_buffer(void);

/* The request being served, as the kernel sent it; NULL in other threads. */
const struct fuse_in_header *loop_request(void);
