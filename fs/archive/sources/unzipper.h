/* An installed program that decodes a zip, for methods that no library here has. */
#pragma once

#include "archive/job.h"

#include <sys/types.h>

/* A zeroed one has not been started. */
struct unzipper {
    const char *program;
    pid_t pid;
    int output;
};

/* Runs 7-Zip or unzip on the file. Returns -ENOENT if neither is installed. */
int unzipper_start(struct unzipper *unzipper, int zip);

/* Like `read`, for the data of all members, in the order of the zip's directory. Nothing shows that
 * the program has failed but data that is short or wrong. */
ssize_t unzipper_read(struct unzipper *unzipper, struct job *job, void *buffer, size_t size);

void unzipper_stop(struct unzipper *unzipper);
