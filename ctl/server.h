/*
 * A btreefs daemon that is the caller's child, and that only the caller ends. It ignores the
 * signals that end a job, and commits and unmounts by itself if the caller is killed.
 */
#pragma once

#include "base/array.h"

#include <stdbool.h>
#include <sys/types.h>

struct server {
    char *image, *point;
    ARRAY(char *) options; /* each as for -o */
    pid_t pid;
};

/* These report their own failures. The caller has SIGPWR blocked. */

/* Takes away what a killed job has left on the mount point. */
int server_clear_leftover(const struct server *server);

/* Returns once the image is mounted. Fails with -EINVAL if the options are wrong. */
int server_start(struct server *server);

/* Unmounts, even if files are open, and returns once the image is released. Fails if the last
 * commit did, or if the daemon has died. */
int server_stop(struct server *server);
